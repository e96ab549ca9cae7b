//! DECI2 and the protocols that it carries.
