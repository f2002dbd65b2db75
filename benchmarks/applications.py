"""The problems of applications.dla in NumPy: as the formula is printed, and as a careful programmer would write it.

The careful forms order their products well, share what repeats, and use `solve` in place of `inv`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import eye
from numpy.linalg import inv, solve


class Problem(NamedTuple):
    sizes: dict[str, int]
    printed: Callable
    careful: Callable


def generalised_least_squares(X, M, y):
    Z = solve(M, X)
    return solve(Z.T @ X, Z.T @ y)


def optimisation(A, w, b, c):
    return w * (A.T @ solve((A * w) @ A.T, b) - c)


def printed_optimisation(A, w, b, c):
    W = np.diag(w)
    return W @ (A.T @ inv(A @ W @ A.T) @ b - c)


def triangular_step(L00, L10, L11, L20, L21, L22):
    X21 = -solve(L22, L21)
    return solve(L00.T, L10.T).T, L20 - X21 @ solve(L11, L10), inv(L11), X21


def ensemble_kalman(B, R, H, X, Y):
    Z = solve(R, H)
    return solve(inv(B) + H.T @ Z, Z.T @ (Y - H @ X))


def restoration(H, y, v, u, lam, sigma):
    M = H.T @ H
    M[np.diag_indices_from(M)] += lam * sigma**2
    return solve(M, H.T @ y + lam * sigma**2 * (v - u))


def projection(H, y, x):
    G = solve(H @ H.T, H).T
    return G, x + G @ (y - H @ x)


def printed_projection(H, y, x):
    G = H.T @ inv(H @ H.T)
    return G, G @ y + (eye(len(x)) - G @ H) @ x


def sketched_inverse(A, X, W, S):
    T = A.T @ S
    U = W @ T
    M = T.T @ U
    return S @ solve(M, S.T), X + U @ solve(M, S.T - T.T @ X)


def printed_sketched_inverse(A, X, W, S):
    Lambda = S @ inv(S.T @ A @ W @ A.T @ S) @ S.T
    return Lambda, X + W @ A.T @ Lambda @ (eye(len(A)) - A @ X)


def sketched_symmetric_inverse(A, X, S):
    T = A @ S
    G = solve(S.T @ T, S.T)
    V = X @ T
    Z = (0.5 * (S + G.T @ (T.T @ V)) - V) @ G
    return X + Z + Z.T


def printed_sketched_symmetric_inverse(A, X, S):
    def P():
        return S @ inv(S.T @ A @ S) @ S.T

    return P() + (eye(len(A)) - P() @ A) @ X @ (eye(len(A)) - A @ P())


def stochastic_newton(A, W, lam):
    Z = W.T @ A
    return (eye(A.shape[1]) - Z.T @ solve(lam * eye(len(Z)) + Z @ Z.T, Z)) / lam


def weighted_tikhonov(A, P, Q, b, x0):
    Z = P @ A
    return x0 + solve(A.T @ Z + Q, Z.T @ (b - A @ x0))


def estimation(A, C, D, x, y):
    Z = C @ A.T
    return Z @ solve(A @ Z + D, y - A @ x) + x


def kalman_filter(P, R, H, x, z):
    Z = H @ P
    K = solve(R + Z @ H.T, Z).T
    return K, x + K @ (z - H @ x), P - K @ Z


def printed_kalman_filter(P, R, H, x, z):
    K = P @ H.T @ inv(R + H @ P @ H.T)
    return K, x + K @ (z - H @ x), (eye(len(P)) - K @ H) @ P


PROBLEMS = {
    "least_squares": Problem(
        {"n": 2500, "m": 500}, lambda X, y: inv(X.T @ X) @ X.T @ y, lambda X, y: solve(X.T @ X, X.T @ y)
    ),
    "generalised_least_squares": Problem(
        {"n": 2500, "m": 500}, lambda X, M, y: inv(X.T @ inv(M) @ X) @ X.T @ inv(M) @ y, generalised_least_squares
    ),
    "optimisation": Problem({"m": 1000, "n": 2000}, printed_optimisation, optimisation),
    "triangular_step": Problem(
        {"n": 2000, "m": 200, "k": 2000},
        lambda L00, L10, L11, L20, L21, L22: (
            L10 @ inv(L00),
            L20 + inv(L22) @ L21 @ inv(L11) @ L10,
            inv(L11),
            -inv(L22) @ L21,
        ),
        triangular_step,
    ),
    "ensemble_kalman": Problem(
        {"N": 200, "n": 5000, "m": 1000},
        lambda B, R, H, X, Y: inv(inv(B) + H.T @ inv(R) @ H) @ H.T @ inv(R) @ (Y - H @ X),
        ensemble_kalman,
    ),
    "restoration": Problem(
        {"n": 5000, "m": 1000},
        lambda H, y, v, u, lam, sigma: (
            inv(H.T @ H + lam * sigma**2 * eye(len(v))) @ (H.T @ y + lam * sigma**2 * (v - u))
        ),
        restoration,
    ),
    "projection": Problem({"n": 5000, "m": 1000}, printed_projection, projection),
    "sketched_inverse": Problem({"n": 5000, "q": 500}, printed_sketched_inverse, sketched_inverse),
    "sketched_symmetric_inverse": Problem(
        {"n": 5000, "q": 500}, printed_sketched_symmetric_inverse, sketched_symmetric_inverse
    ),
    "stochastic_newton": Problem(
        {"n": 1000, "m": 5000, "l": 625},
        lambda A, W, lam: (eye(A.shape[1]) - A.T @ W @ inv(lam * eye(W.shape[1]) + W.T @ A @ A.T @ W) @ W.T @ A) / lam,
        stochastic_newton,
    ),
    "tikhonov": Problem(
        {"n": 3000, "m": 200},
        lambda A, Gamma, b: inv(A.T @ A + Gamma.T @ Gamma) @ A.T @ b,
        lambda A, Gamma, b: solve(A.T @ A + Gamma.T @ Gamma, A.T @ b),
    ),
    "ridge": Problem(
        {"n": 3000, "m": 200},
        lambda A, alpha, b: inv(A.T @ A + alpha**2 * eye(A.shape[1])) @ A.T @ b,
        lambda A, alpha, b: solve(A.T @ A + alpha**2 * eye(A.shape[1]), A.T @ b),
    ),
    "weighted_tikhonov": Problem(
        {"n": 3000, "m": 200},
        lambda A, P, Q, b, x0: x0 + inv(A.T @ P @ A + Q) @ A.T @ P @ (b - A @ x0),
        weighted_tikhonov,
    ),
    "estimation": Problem(
        {"n": 2000, "m": 1500}, lambda A, C, D, x, y: C @ A.T @ inv(A @ C @ A.T + D) @ (y - A @ x) + x, estimation
    ),
    "kalman_filter": Problem({"n": 400, "m": 400}, printed_kalman_filter, kalman_filter),
}
