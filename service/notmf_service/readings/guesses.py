"""What a sender is told of how a file was read, once all of it has been."""

from collections.abc import Iterator

from notmf_service.readings.layout import Layout
from notmf_service.readings.survey import Survey
from notmf_service.readings.table import option
from notmf_service.schemas import Choice, ReadAs

_MAY_GO_UNUSED = "date_order", "encoding", "records", "start", "transpose", "period_minutes"
_OWN_FORMS = "table", "records", "columnar"


def read_as(layout: Layout, survey: Survey, *, unit: Choice, timezone: Choice) -> ReadAs:
    def chosen(setting: str, *columns: str | None) -> Choice | None:
        names = [name for name in columns if name is not None]
        return Choice.of(" + ".join(names), layout.is_stated(setting, names)) if names else None

    form, publisher, is_wide = layout.document.form, layout.published.name, bool(layout.segments)
    is_sure = bool(publisher or layout.options.records or form in _OWN_FORMS) and not is_wide
    if is_wide:
        form = f"table with {len(layout.segments):,} segments as columns"
    if "timezone" not in survey.consulted:
        timezone = Choice.of("each timestamp's own", bool(layout.times))
    return ReadAs(
        layout=Choice.of(publisher or form, is_sure),
        id_column=None if is_wide or layout.options.segment else chosen("id_column", *layout.ids),
        time_column=chosen("time_column", *layout.times),
        speed_column=None if is_wide else chosen("speed_column", layout.speed),
        count_column=chosen("count_column", layout.count),
        unit=unit,
        timezone=timezone,
    )


def unused_options(layout: Layout, survey: Survey) -> Iterator[str]:
    options, used = layout.options, {*survey.consulted, *layout.document.options}
    for name in _MAY_GO_UNUSED:
        if getattr(options, name) and name not in used:
            yield f"{option(name)} had no effect on this file."
    if options.unit and layout.seconds_per_unit:
        yield f"{option('unit')} had no effect, as the file has travel times."
