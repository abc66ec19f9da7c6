//! Linear and semidefinite programs, and the wide lasso.
