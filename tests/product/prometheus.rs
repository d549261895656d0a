//! The alert rules and the dashboard, on a real Prometheus that scrapes the demo.

use crate::http::request;
use crate::lab::isolate;
use crate::tools::{Background, Ran, TSNGW, eventually, in_checkout, sh};
use serde_json::Value;
use std::collections::BTreeSet;
use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

fn read(path: &str) -> String {
    fs::read_to_string(in_checkout(path)).unwrap()
}

/// The word after each `marker` in `text`.
fn named_after<'a>(marker: &str, text: &'a str) -> BTreeSet<&'a str> {
    text.split(marker).skip(1).filter_map(|rest| rest.split([',', '\n']).next()).collect()
}

#[test]
fn every_alert_fires_and_keeps_quiet_in_promtool_and_has_a_runbook_entry() {
    let (rules, runbook) = (read("deploy/prometheus/alerts.yml"), read("docs/runbook.md"));
    let (alerts, cases) = (named_after("- alert: ", &rules), "deploy/prometheus/alerts.test.yml");
    Ran::of(Command::new("promtool").args(["test", "rules"]).arg(in_checkout(cases))).ok();
    assert_eq!(named_after("- alertname: ", &read(cases)), alerts, "shown firing");
    assert_eq!(named_after("- { alertname: ", &read(cases)), alerts, "shown quiet");
    assert_eq!(named_after("\n## ", &runbook), alerts);
}

/// The data that Prometheus's API gives, once it is up.
fn ask(route: &str) -> Option<Value> {
    let reply = request("127.0.0.1:9090", &format!("GET /api/v1/{route}"), &[]).ok()?;
    assert!(reply.status != 400 && reply.status != 422, "{}", reply.body);
    Some(serde_json::from_str::<Value>(&reply.body).ok()?["data"].take())
}

/// Waits until a query gives a number.
#[track_caller]
fn await_data(query: &str) {
    let encoded: String = query.bytes().map(|byte| format!("%{byte:02x}")).collect();
    eventually(query, || {
        let found = ask(&format!("query?query={encoded}")).unwrap_or_default();
        let is_number = |series: &Value| series["value"][1] != "NaN";
        if found["result"].as_array().is_some_and(|all| all.iter().any(is_number)) {
            return Some(());
        }
        std::thread::sleep(std::time::Duration::from_millis(100));
        None
    });
}

/// For a query as Prometheus prints it: each of our metrics in it, alone and with each label value
/// that is named.
fn selectors(query: &str) -> Vec<String> {
    let mut selectors = Vec::new();
    for rest in query.split("tsngw_").skip(1) {
        let end = rest.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(rest.len());
        let (name, rest) = rest.split_at(end);
        selectors.push(format!("tsngw_{name}"));
        let matchers = rest.strip_prefix('{').and_then(|rest| rest.split('}').next());
        for matcher in matchers.into_iter().flat_map(|all| all.split(',')) {
            let (label, values) = matcher[..matcher.len() - 1].split_once('"').unwrap();
            let label = label.trim_end_matches(['=', '!', '~']);
            let values = values.split('|').filter(|value| !value.is_empty());
            selectors.extend(values.map(|value| format!("tsngw_{name}{{{label}='{value}'}}")));
        }
    }
    selectors
}

#[test]
fn the_demo_gives_every_query_of_the_dashboard_and_the_rules_its_data() {
    let _machine = crate::tools::whole_machine();
    isolate();
    let dir = tempfile::tempdir().unwrap();
    let scratch = dir.path().join("the demo's");
    fs::create_dir(&scratch).unwrap();
    let mut demo = Background::start(
        Command::new(TSNGW)
            .args(["demo", "--serve"])
            .env("TMPDIR", &scratch)
            .stdout(Stdio::piped()),
    );
    let settings = read("deploy/prometheus/prometheus.yml").replace(": 5s", ": 500ms");
    fs::write(dir.path().join("prometheus.yml"), settings).unwrap();
    fs::write(dir.path().join("alerts.yml"), read("deploy/prometheus/alerts.yml")).unwrap();
    let _prometheus = Background::logging(
        Command::new("prometheus")
            .args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"])
            .arg("--web.listen-address=127.0.0.1:9090")
            .current_dir(&dir),
        &dir.path().join("log"),
    );

    // The command that the demo prints works as it stands.
    let way_in = BufReader::new(demo.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let top = way_in.strip_prefix("car1  http://127.0.0.1:9464/  tsngw ").unwrap();
    let view = Ran::of(Command::new("sh").args(["-c", &format!("\"$0\" {top}"), TSNGW])).ok();
    assert!(view.contains("for 101, 102:reversed"), "{view}");

    let dashboard: Value = serde_json::from_str(&read("deploy/grafana/dashboard.json")).unwrap();
    let all = |list: &Value| list.as_array().cloned().unwrap_or_default();
    let targets = all(&dashboard["panels"]).into_iter().flat_map(|panel| all(&panel["targets"]));
    let mut queries: Vec<String> = targets.map(|t| t["expr"].as_str().unwrap().into()).collect();
    for variable in all(&dashboard["templating"]["list"]).iter().filter(|v| v["type"] == "query") {
        let inner = variable["query"].as_str().unwrap().strip_prefix("label_values(").unwrap();
        let (series, label) = inner.trim_end_matches(')').rsplit_once(", ").unwrap();
        queries.push(format!("{series} and on ({label}) {{{label}!=''}}"));
    }
    assert!(queries.len() > 30);
    // What Grafana puts in place of its variables.
    let values =
        [("$instance", ".+"), ("$stream", ".+"), ("$__rate_interval", "1m"), ("$__range", "30m")];
    for query in queries {
        await_data(&values.iter().fold(query, |query, (name, value)| query.replace(name, value)));
    }

    let rules = eventually("every rule to be evaluated", || {
        std::thread::sleep(std::time::Duration::from_millis(100));
        let rules = all(&ask("rules")?["groups"][0]["rules"]);
        (!rules.is_empty() && rules.iter().all(|rule| rule["health"] == "ok")).then_some(rules)
    });
    let used = rules.iter().flat_map(|rule| selectors(rule["query"].as_str().unwrap()));
    let used: BTreeSet<_> = used.collect();
    assert!(used.contains("tsngw_clock_state{state='lost'}"), "{used:?}");
    used.iter().for_each(|selector| await_data(selector));

    sh(&format!("kill -INT {}", demo.0.id()));
    assert!(demo.0.wait().unwrap().success());
    assert_eq!(fs::read_dir(&scratch).unwrap().count(), 0);
    await_data("count(ALERTS{alertname='TsngwGatewayDown'}) == 2");
}
