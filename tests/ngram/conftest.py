import pytest

from tests.ngram.oracles import random_sentences


@pytest.fixture(scope="session")
def sentences():
    return random_sentences(0, 300)
