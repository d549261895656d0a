//! `plan` and `simulate`, with TSNKit's simulator as a second opinion.

use crate::tools::{Ran, shared, tsngw};
use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

const TRAINS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../deploy/trains");
/// Where `tests/run` installs TSNKit.
const PYTHON: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../target/tsnkit/bin/python");

fn example(name: &str) -> PathBuf {
    Path::new(TRAINS).join(name).with_extension("toml")
}

/// Every file under `folder` with its text, by its path from there.
fn tree(folder: &Path) -> BTreeMap<PathBuf, String> {
    let mut files = BTreeMap::new();
    for entry in folder.read_dir().unwrap().map(Result::unwrap) {
        let (path, name) = (entry.path(), PathBuf::from(entry.file_name()));
        if path.is_dir() {
            files.extend(tree(&path).into_iter().map(|(inner, text)| (name.join(inner), text)));
        } else {
            files.insert(name, fs::read_to_string(path).unwrap());
        }
    }
    files
}

#[test]
fn every_example_gives_the_same_bytes_twice_and_files_that_pass_check() {
    for name in ["metro-ring", "metro-two-rings", "metro-two-lines", "test-bed"] {
        let outs = [(); 2].map(|()| tempfile::tempdir().unwrap());
        for out in &outs {
            tsngw(&[&"plan", &example(name), &"--out", &out.path()]).ok();
        }
        assert!(tree(outs[0].path()) == tree(outs[1].path()), "{name}");
        let folder = outs[0].path().join("gateways");
        let gateways = tree(&folder);
        assert_eq!(gateways.len(), 6);
        for file in gateways.keys() {
            let checked = tsngw(&[&"check", &folder.join(file)]);
            assert_eq!((checked.code, &*checked.stderr), (Some(0), ""), "{name}: {file:?}");
        }
    }
}

#[test]
fn a_fault_in_a_train_gets_its_line_and_nothing_is_written() {
    let dir = tempfile::tempdir().unwrap();
    let (file, out) = (dir.path().join("train.toml"), dir.path().join("out"));
    let metro = fs::read_to_string(example("metro-two-lines")).unwrap();
    for (good, bad, cause) in [
        ("from = \"motor\"", "from = \"moter\"", "did you mean `motor`?"),
        ("type = \"unit\"", "type = \"units\"", "there is no consist type `units`"),
        ("\"10.{n}.1.1\"", "\"10.0.1.1\"", "10.0.1.1 would be in two cars"),
        ("[\"*/cab\"]", "[\"*/loco\"]", "`*/loco` matches no car"),
        ("size = 64", "min_size = 65\nsize = 64", "`min_size` is more than `size`"),
        ("\"video\"", "\"vidoe\"", "did you mean `video`?"),
        ("\"rear/motor/a\"", "\"rear/cab/a\"", "no cable joins these two"),
        ("\"100Mbit\"", "\"100kbit\"", "is not a link speed"),
    ] {
        fs::write(&file, metro.replacen(good, bad, 1)).unwrap();
        let line =
            format!("line {}:", metro[..metro.find(good).unwrap()].matches('\n').count() + 1);
        tsngw(&[&"plan", &file, &"--out", &out]).refused(&[&line, cause]);
    }
    fs::write(&file, metro.replace("\"6ms\"", "\"150us\"")).unwrap();
    tsngw(&[&"plan", &file, &"--out", &out]).refused(&["no schedule exists", "traction-status"]);
    assert!(!out.exists());
}

#[test]
fn a_graph_of_its_own_with_names_that_stay_text() {
    let dir = tempfile::tempdir().unwrap();
    let (file, out) = (dir.path().join("train.toml"), dir.path().join("out"));
    let text = r#"name = "</script><img src=x>"
        node = [{ name = '..', kind = "gateway" }, { name = "s", kind = "switch" }, { name = '<b>"', kind = "station" }]
        cable = [{ between = ["..", "s"] }, { between = ["s", '<b>"'], speed = "1Gbit", length = "80m" }]
        [[stream]]
        name = '"<!--\'
        com_id = 1
        from = ".."
        to = ["*"]
        source = "10.0.0.1"
        destination = "239.0.0.1"
        cycle = "7ms"
        size = 8"#;
    fs::write(&file, text).unwrap();
    tsngw(&[&"plan", &file, &"--out", &out]).ok();
    let results =
        tsngw(&[&"simulate", &file, &"--duration", &"70ms", &"--out", &out, &"--json"]).json();
    assert_eq!(results["streams"][0]["lost"], 0);
    assert!(results["streams"][0]["sent"].as_u64() >= Some(9));
    for page in ["report.html", "simulation.html"] {
        let page = fs::read_to_string(out.join(page)).unwrap();
        assert!(
            page.contains("\\u003cimg src=x>") && !page.contains("<img") && !page.contains("<!--")
        );
    }
    let checked = tsngw(&[&"check", &out.join("gateways/node.toml"), &"--json"]).json();
    assert_eq!(checked["streams"][0]["name"], "\"<!--\\");
}

#[test]
fn tsnkit_tables_as_a_spreadsheet_saves_them() {
    let dir = tempfile::tempdir().unwrap();
    let [task, topology, out] = ["task.csv", "topo.csv", "out"].map(|name| dir.path().join(name));
    let links = "link,q_num,rate,t_proc,t_prop\n\"(1, 0)\",8,1,2000,0\n\"(0, 2)\",8,1,2000.0,0\n";
    fs::write(&topology, links).unwrap();
    let header = "\u{feff}Streams\r\n\r\nStream;src;dst;size;period;deadline;jitter\r\n";
    let plan = |row: &str| {
        fs::write(&task, format!("{header}{row}\r\n;;;;;;\r\n")).unwrap();
        tsngw(&[&"plan", &"--tsnkit", &task, &topology, &"--out", &out])
    };
    plan("0;1;[2];150;100.000;7200;0").refused(&["line 4", "`100.000` cannot be the `period`"]);
    plan("0;1;[2];150;100000;7100;0").refused(&["no schedule exists"]);
    plan("").refused(&["there are no streams"]);
    plan("0;1;[2];150;1E+05;7200;0").ok();
    let gates =
        "link,queue,start,end,cycle\n\"(0, 2)\",0,3600,5200,100000\n\"(1, 0)\",0,0,1600,100000\n";
    assert_eq!(fs::read_to_string(out.join("plan-GCL.csv")).unwrap(), gates);
}

/// TSNKit's simulator is slow, so it sees three problems, unless `TSNKIT_ALL` is set.
#[test]
fn all_tsnkit_problems_are_solved_and_its_simulator_agrees() {
    let _machine = crate::tools::whole_machine();
    let Some(problems) = shared("data/tsnkit") else { return };
    for number in 1..=24 {
        let out = tempfile::tempdir().unwrap();
        let [task, topology] =
            ["task", "topo"].map(|kind| problems.join(format!("{number:02}_{kind}.csv")));
        let plan =
            tsngw(&[&"plan", &"--tsnkit", &task, &topology, &"--out", &out.path(), &"--json"])
                .json();
        if ![2, 4, 19].contains(&number) && std::env::var_os("TSNKIT_ALL").is_none() {
            continue;
        }
        let mut simulator = Command::new(PYTHON);
        simulator.args(["-m", "tsnkit.simulation.tas"]).arg(&task).arg(out.path().join("plan-"));
        let said = Ran::of(simulator.arg("--no-draw")).ok();
        assert!(said.contains("[Potential Errors]: []"), "{number}: {said}");

        // It counts from when the first switch has the frame ready, and ours from the launch.
        let delays = said.split("Average delay:").skip(1);
        let delays =
            delays.map(|rest| rest.split_whitespace().next().unwrap().parse::<f64>().unwrap());
        let rows = fs::read_to_string(&task).unwrap();
        let sizes =
            rows.lines().skip(1).map(|row| row.split(',').nth(3).unwrap().parse::<f64>().unwrap());
        let theirs: Vec<_> =
            delays.zip(sizes).map(|(delay, size)| Some(delay + size * 8.0 + 2_000.0)).collect();
        let ours = plan["streams"]
            .as_array()
            .unwrap()
            .iter()
            .map(|stream| stream["worst_transit_ns"].as_f64());
        assert_eq!(theirs, ours.collect::<Vec<_>>(), "{number}");
    }
}
