"""Run every benchmark, and print the tables of docs/benchmarks.md."""

from importlib import import_module

TITLES = {
    "bootstrap": "Parametric bootstrap",
    "classical": "Classical ANOVA",
    "designs": "Wide designs and covariates",
    "repeated": "Repeated measures",
    "mixed": "Mixed models",
    "counts": "Counts",
    "mixed_counts": "Mixed models of counts",
    "intervals": "FAB intervals",
    "evaluation": "Models and slices",
    "encoders": "Encoders",
    "cross_fitting": "Cross-fitting",
    "signs": "Signs",
    "normalization": "Normalisation",
    "expression": "Differential expression",
    "trees": "Trees",
    "traits": "Traits on a tree",
    "species": "Species trees",
    "scale": "Streaming and import",
}

if __name__ == "__main__":
    for name, title in TITLES.items():
        print(f"\n## {title}\n")
        import_module(f"benchmarks.{name}").main()
