import pytest

from tests.support.docstrings import assert_example_runs, methods_with_examples, public_names


@pytest.mark.parametrize("name", public_names())
def test_each_public_name_has_an_example_that_runs(name):
    assert_example_runs(name)


@pytest.mark.parametrize("name", methods_with_examples())
def test_each_example_of_a_method_runs(name):
    assert_example_runs(name)
