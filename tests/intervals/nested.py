"""The method of Yu (2018) as printed: an integral in a minimum in a root search."""

import numpy as np
from scipy import optimize, special, stats


def accepted(low, high, df, noncentrality):
    """The log of P(low < T < high), from SciPy's noncentral t."""
    below = special.nctdtr(df, noncentrality, [low, high])
    below = np.where(np.isnan(below), [low, high] > noncentrality, below)
    return np.log(np.maximum(below[1] - below[0], 1e-300))


def accepted_far_out(low, high, df, noncentrality):
    """The same where that underflows, by a sum in logs over the denominator."""
    u = np.arange(-7 / df**0.5 - 14 / df, 4, min(0.15, 0.5 / df**0.5))[:, None]
    # Reflect, so that both ends lie in the lower tail of the numerator.
    ends = np.sort(
        np.sign(noncentrality + 1e-300)
        * (np.exp(u) * low - noncentrality, np.exp(u) * high - noncentrality),
        axis=0,
    )
    small, big = special.log_ndtr(ends)
    terms = big + np.log(-np.expm1(small - big - 1e-300)) + df * (u - np.exp(2 * u) / 2)
    return special.logsumexp(terms, axis=0)


def spending(theta, n, prior, alpha, far_out):
    """Equation 2.11."""
    mean, var, shape, rate = prior
    if far_out:
        u = np.arange(-5 - 12 / shape, 3, min(0.5, 0.8 / shape**0.5))
    else:
        u = np.arange(
            -4 / shape**0.5 - 10 / shape, np.log1p(12 / shape**0.5), 0.5 / shape**0.5
        )
    sampling, log_weights = rate / shape / np.exp(u) / n, shape * (u - np.exp(u))
    c, noncentrality = (
        np.sqrt(sampling / (sampling + var)),
        (mean - theta) / np.sqrt(sampling + var),
    )

    def risk(x):
        low, high = special.stdtrit(n - 1, alpha * special.expit([x, -x])) * [1, -1]
        log_chance = (accepted_far_out if far_out else accepted)(
            c * low, c * high, n - 1, noncentrality
        )
        return np.logaddexp.reduce(log_weights + log_chance)

    # On the logit scale, since the answer is often very near 0 or 1.
    return special.expit(optimize.minimize_scalar(risk, bounds=(-16, 16)).x)


def nested_interval(mean, sd, n, prior, alpha=0.05, far_out=False):
    """Equations 2.7 and 2.8."""
    se = sd / np.sqrt(n)

    def upper(sign):
        mirrored = (sign * prior[0], *prior[1:])

        def excess(theta):
            tail = special.stdtr(n - 1, (sign * mean - theta) / se)
            return tail - alpha * spending(theta, n, mirrored, alpha, far_out)

        far = max(sign * prior[0], sign * mean) + se * stats.t.isf(alpha / 3, n - 1)
        return sign * optimize.brentq(excess, sign * mean, far, xtol=1e-6)

    return upper(-1), upper(1)


def lower_by_densities(mean, sd, n, prior, alpha=0.05):
    """A lower endpoint whose w is too near 0 for a minimiser to resolve.

    The minimum's first-order condition, with densities by brute-force sums.
    """
    mu, var, shape, rate = prior
    u, v = np.arange(-18, 5, 0.05)[:, None], np.arange(-4, 5, 0.02)
    sampling, df = rate / shape / np.exp(u) / n, n - 1

    def log_ratio(t, theta):
        numerator = t / np.hypot(1, t / df**0.5) * np.exp(v)
        terms = stats.norm.logpdf(
            numerator, (mu - theta) / sampling**0.5, np.sqrt(1 + var / sampling)
        )
        terms += n * v - df * np.exp(2 * v) / (1 + t * t / df) / 2
        return special.logsumexp(terms + shape * (u - np.exp(u)))

    def excess(theta):
        t = (mean - theta) / sd * n**0.5
        other = stats.t.ppf(alpha - stats.t.sf(t, df), df)
        return log_ratio(t, theta) - log_ratio(other, theta)

    return optimize.brentq(
        excess, mu - 1, mean - stats.t.isf(alpha / 2, df) * sd / n**0.5
    )


def plain_prior(n, mean, var):
    """Section 2.3.2, by general-purpose minimisers."""
    half, ss = (n - 1) / 2, np.nan_to_num(var) * (n - 1) / 2

    def gamma_deviance(x):
        a, b = np.exp(x)
        return -np.sum(
            special.gammaln(a + half)
            - special.gammaln(a)
            + a * np.log(b)
            - (a + half) * np.log(b + ss)
        )

    tight = {"method": "Nelder-Mead", "options": {"xatol": 1e-8, "fatol": 1e-12}}
    a, b = np.exp(optimize.minimize(gamma_deviance, [1, 1], **tight).x)
    sampling = (b + ss) / (a + half) / n

    def normal_deviance(x):
        total = sampling + x[1] ** 2
        return np.sum(np.log(total) + (mean - x[0]) ** 2 / total)

    mu, tau = optimize.minimize(normal_deviance, [mean.mean(), mean.std()], **tight).x
    return mu, tau**2, a, b
