"""Running the studies in full, and printing them as Markdown."""

from joblib import Parallel, delayed


def in_parallel(function, cases):
    return Parallel(n_jobs=-1)(delayed(function)(*case) for case in cases)


def print_table(title, header, rows):
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
