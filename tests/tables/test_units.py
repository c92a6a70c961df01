"""Times, rates and shares written with their units."""

import copy

import pytest

import qnjax
from qnjax.files.studies.design_tables import read_designs
from qnjax.model.units import convert_value


def model(service, time_unit="min", rate=0.1):
    classes = {"1 h": {"arrivals": {"5 s": {"rate": rate}}, "routing": {"5 s": {"5 s": "10%"}}}}
    return {"time_unit": time_unit, "stations": {"5 s": {"service": service}}, "classes": classes}


@pytest.mark.parametrize("text", ["90 s", "90s", "1.5 Minutes", "0.025 h", "9e4 ms", "1 min 30 s", "0:01:30", 1.5])
def test_a_time_in_any_unit(text):
    document = model({"mean": text}, rate="6 jobs per hour")
    untouched = copy.deepcopy(document)
    assert qnjax.from_dict(document).to_dict() == qnjax.from_dict(model({"mean": 1.5})).to_dict()
    assert document == untouched


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (model({"mean": "20/h"}), "service.mean: should be a time.*'20/h' is a rate"),
        (model({"mean": "5 m"}), "service.mean: should be a number, not '5 m'.*min, h"),
        (model({"mean": "1,5 h"}), "decimal point"),
        (model({"mean": "-5 s"}), "greater than or equal to 0"),
        (model({"mean": "5 s"}, "shifts"), "'shifts', is only a label"),
        (model({"min": 1, "low": 1}), "give low or min"),
    ],
)
def test_a_unit_that_does_not_fit_is_refused(document, message):
    with pytest.raises(qnjax.InputError, match=message):
        qnjax.from_dict(document)


def test_any_other_time_unit_stays_a_label():
    network = qnjax.from_dict(model({"min": 1, "mode": 2, "max": 6}, "shifts"))
    assert (network.time_unit, network["stations.5 s.service.mean"]) == ("shifts", 3)


@pytest.mark.parametrize(
    ("path", "value", "expected"),
    [
        ("load", "85%", 0.85),
        ("mix.rate", "5 %", 0.05),
        ("classes.a.b.routing.x.mean", "5%", 0.05),
        ("classes.*.arrival.rate", ["30/h", 2], [0.5, 2]),
        ("stations.a.maintenance.0.every", "1 d", 1440),
        ("order", "1a > 2b", "1a > 2b"),
        ("stations.a.setup.every", "1 d", "1 d"),
    ],
)
def test_the_value_for_a_path(path, value, expected):
    assert convert_value(path, value, "minutes") == expected


def test_a_table_of_designs(tmp_path):
    def designs(text):
        (tmp_path / "designs.csv").write_text(text)
        return read_designs(tmp_path / "designs.csv", paths=["mix.part_d"], time_unit="min").to_dict("list")

    read = designs("Load (%),stations.a.service.mean [s],classes.c.arrival.rate,mix.part_d\n85,90,30/h,1\n50,1 h,2,1")
    assert list(read.values()) == [[0.85, 0.5], [1.5, 60], [0.5, 2], [1, 1]]
    assert list(read) == ["load", "stations.a.service.mean", "classes.c.arrival.rate", "mix.part_d"]
    with pytest.raises(qnjax.InputError, match=r"row 2, .*servers cannot be given in 'h'"):
        designs("stations.a.servers\n2 h\n")
    with pytest.raises(qnjax.InputError, match="with four decimals"):
        designs("load;mix.part_d\n1.125;1\n")
    assert designs("load;mix.part_d\n1.1250;1\n")["load"] == [1.125]
    with pytest.warns(qnjax.QnjaxWarning, match="'mix.part_d': it has no values"):
        designs("load,mix.part_d\n0.5,\n")


@pytest.mark.parametrize("command", ["sweep", "sensitivity"])
def test_a_printed_table_names_the_unit(cli, tmp_path, command):
    qnjax.save(qnjax.from_dict(qnjax.line([0.5]).to_dict() | {"time_unit": "min"}), tmp_path / "shop.toml")
    (tmp_path / "study.toml").write_text('model = "shop.toml"\n' + "grid.load = [0.5]" * (command == "sweep"))
    assert ", times in min" in cli(command, tmp_path / "study.toml", "--method", "jackson").out
