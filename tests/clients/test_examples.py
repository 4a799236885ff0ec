"""The examples in the docstrings of the SDK and of the service run."""

import doctest

import pytest

import thadmm_client
import thadmm_service

PUBLIC = [
    getattr(package, name)
    for package in (thadmm_client, thadmm_service)
    for name in package.__all__
    if ">>>" in (getattr(package, name).__doc__ or "")
]


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_example(public, server):
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(public):
        for example in test.examples:
            example.source = example.source.replace("http://127.0.0.1:8000", server.url)
        runner.run(test)
    assert (runner.failures, runner.tries > 0) == (0, True)
