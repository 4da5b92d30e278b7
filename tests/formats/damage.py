"""A Hypothesis strategy for the fuzz tests of text readers."""

from hypothesis import strategies as st


@st.composite
def damaged(draw, text, words):
    """The text with a few short stretches replaced by some of the words."""
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(text)))
        added = "".join(draw(st.lists(st.sampled_from(words), max_size=4)))
        text = text[:start] + added + text[start + draw(st.integers(0, 4)) :]
    return text
