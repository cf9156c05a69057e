import gc

import pytest

from offce.common.garbage import lasting_objects


@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize("on", [False, True])
def test_a_users_collector_is_left_as_it_was(on, frozen):
    (gc.enable if on else gc.disable)()
    (gc.freeze if frozen else gc.unfreeze)()
    try:
        with pytest.raises(KeyError), lasting_objects():
            assert not gc.isenabled()
            raise KeyError
        assert (gc.isenabled(), gc.get_freeze_count() > 0) == (on, frozen)
    finally:
        gc.unfreeze()
        gc.enable()
