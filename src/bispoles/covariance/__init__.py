"""Every kind of covariance, and one way to read and to invert one."""
