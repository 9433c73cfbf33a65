"""A model file to a C99 library. The hand-written C is in `library`; these modules write the rest."""
