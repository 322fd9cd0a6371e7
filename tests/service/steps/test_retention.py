from notmf_service.state.step_index import StepEntry, StepIndex


def test_samples_go_only_when_their_step_is_old_and_left_alone():
    written = {1: 100, 2: 900, 3: 0, 50: 100}
    step_index = StepIndex().with_entries({t: StepEntry(1, 1, at) for t, at in written.items()})
    step_index, expired = step_index.expiring_samples(before_step=10, before_time=500)
    assert expired == [1]
    assert step_index.expiring_samples(before_step=10, before_time=1000)[1] == [2]
