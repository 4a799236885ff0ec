"""Tools that know nothing of radar: safe writes, optional packages and the compiler."""
