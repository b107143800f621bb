"""An id is used again once its object has gone, so a cache must not let one go."""

from pennylane_esd.basics.identity import ByIdentity, Same, distinct, once_for_each


def test_short_lived_objects_are_not_taken_for_each_other():
    first_of, known = once_for_each(lambda items: items[0]), ByIdentity()
    assert [first_of([number]) for number in range(50)] == list(range(50))
    assert len({Same([]) for _ in range(50)}) == 50
    for number in range(50):
        known[[]] = number
    assert len(known) == 50 and known.get([]) is None


def test_equal_objects_are_not_the_same():
    one, other, known = [], [], ByIdentity()
    known.update([one], ["met"])
    assert known.get_each([other, one]) == [None, "met"]
    assert len(distinct([one, other, one])) == 2
    assert [item is other for item in known.lacking([one, other, other])] == [True]
