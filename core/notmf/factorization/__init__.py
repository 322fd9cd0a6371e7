"""The paper's model: Y ~ W'X, with a vector autoregression on the differenced columns of X.

Inside this package a row is a segment or a step, so `w` is N x R and `x` is T x R, the transposes
of the paper's W and X. `a` is the paper's A: R x dR, lag 1 first.
"""
