//! What is said when there is no plan.

use super::*;
use tsngw_plan::network::{Method, Remedy, plan};

/// The reason and the remedy, which must work.
fn refused(problem: &Problem) -> (String, Option<Remedy>) {
    let refusal = plan(problem, Method::Full).unwrap_err();
    if let Some(remedy) = &refusal.remedy {
        assert!(plan(&remedy.applied_to(problem), Method::Full).is_ok());
    }
    (refusal.reason(problem), refusal.remedy)
}

#[test]
fn an_overloaded_link() {
    let mut problem = ethernet("t1-s1 s1-t2");
    for _ in 0..12 {
        stream(&mut problem, "t1 t2", 1_226, us(1_000));
    }
    let reason = r#"no schedule exists: streams "n0", "n1", "n2", "n3", "n4" and 7 more must cross t1 -> s1, and need 120% of it"#;
    let faster = Remedy::Faster(BitRate::FAST_ETHERNET, BitRate::GIGABIT);
    assert_eq!(refused(&problem), (reason.into(), Some(faster)));
}

#[test]
fn two_periods_that_always_meet() {
    let mut problem = bare("a-s1 s1-b");
    stream(&mut problem, "a b", 1_000, us(70));
    stream(&mut problem, "a b", 1_000, us(110));
    let (reason, remedy) = refused(&problem);
    assert_eq!(
        reason,
        r#"no schedule exists: streams "n0", "n1" must cross a -> s1, and collide there at any offsets"#
    );
    assert!(matches!(remedy, Some(Remedy::LeaveOut(streams)) if streams.len() == 1));
}

/// Any two of them fit, and the load is 90%. But the first leaves two gaps of 14 us, and each
/// holds one frame of 8 us.
#[test]
fn a_clash_that_takes_the_exact_solver_to_prove() {
    let mut problem = bare("a-b");
    stream(&mut problem, "a b", 750, us(20));
    for _ in 0..3 {
        stream(&mut problem, "a b", 1_000, us(40));
    }
    let (reason, _) = refused(&problem);
    assert!(
        reason.starts_with("no schedule exists") && reason.ends_with("at any offsets"),
        "{reason}"
    );
}

#[test]
fn margins_that_do_not_fit_prove_nothing() {
    let mut problem = ethernet("g1-s1 g2-s1 g3-s1 s1-g4");
    problem.network.nodes.iter_mut().for_each(|node| node.allowance = us(400));
    for ends in ["g1 g4", "g2 g4", "g3 g4"] {
        stream(&mut problem, ends, 100, us(1_250)).deadline = us(10_000);
    }
    let (reason, remedy) = refused(&problem);
    assert!(
        reason.starts_with("found no schedule, though one may exist: no room for stream"),
        "{reason}"
    );
    assert!(reason.ends_with("125% is asked of s1 -> g4"), "{reason}");
    assert_eq!(remedy, Some(Remedy::Allowance(us(5))));
}

#[test]
fn a_deadline_shorter_than_the_way() {
    let mut problem = ethernet("t1-s1 s1-t2");
    stream(&mut problem, "t1 t2", 1_238, us(1_000)).deadline = us(150);
    assert!(refused(&problem).0.starts_with(r#"no schedule exists: stream "n0" takes 212.2us"#));
}

#[test]
fn missing_paths() {
    let mut problem = ethernet("g1-s1 g1-s2 s1-s3 s2-s3 s3-g2 g3-s4");
    stream(&mut problem, "g1 g2", 100, us(5_000)).redundant = true;
    assert_eq!(refused(&problem).0, "no schedule exists: all paths from g1 to g2 pass through s3");
    problem.streams[0].listeners = vec![node(&problem, "g3")];
    assert_eq!(refused(&problem).0, "no schedule exists: a plane has no path from g1 to g3");
}

#[test]
fn a_huge_common_multiple_of_fixed_periods() {
    let mut problem = bare("a-s1 s1-b");
    for period in [7, 11, 13, 17, 19, 23] {
        stream(&mut problem, "a b", 100, us(period * 1_000));
    }
    assert!(
        refused(&problem).0.contains(r#""n3" and its cycle of 17ms, the gate cycle is too long"#)
    );
}

#[test]
fn flows_that_ask_too_much() {
    let mut problem = ethernet("g1-g2");
    video(&mut problem, 80);
    assert!(refused(&problem).0.ends_with("the flows on g1 -> g2 need 80Mbit, and 75Mbit is left"));
    problem.flows.clear();
    video(&mut problem, 10).deadline = Some(us(500));
    assert!(refused(&problem).0.ends_with("and its deadline is 500us"));
}
