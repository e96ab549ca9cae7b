//! Debugging at source level: line steps over a slow wire, and a large program.

use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::figures::{memory, quantile};
use crate::harness::{EE, Lab, Rest, project_file};
use crate::serial::{BYTES_PER_SECOND, CPU, ps1, wire_bytes};
use crate::{large_program, row};

const STEPS: usize = 60;
const LOOPS: usize = 5;
const LARGE: usize = 100_000_000;

pub async fn run() {
    let lab = ps1().await;
    for level in ["O0", "O2"] {
        line_steps(&lab, level).await;
    }
    for level in ["O0", "O2"] {
        one_line_loop(&lab, level).await;
    }
    large_attach().await;
}

async fn load(user: &Rest, program: &str) {
    let file = project_file(&format!("programs/source/elf/{program}.elf"));
    user.post_bytes(&format!("{CPU}/program"), file).await.ok();
}

/// Resumes or steps, and gives the stop.
async fn go(user: &Rest, action: &str, body: Value) -> Value {
    user.post(&format!("{CPU}/{action}"), body).await.ok();
    loop {
        let mut status = user.get("/targets/t").await.ok();
        if status["cores"][0]["state"] == "stopped" {
            return status["cores"][0]["stop"].take();
        }
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
}

fn show(times: &mut [Duration]) -> String {
    let [median, worst] = [0.5, 1.0].map(|share| quantile(times, share).as_millis());
    format!("median {median} ms, worst {worst} ms")
}

/// How long some work takes, and how long its bytes alone take on the wire.
async fn timed(lab: &Lab, work: impl Future) -> (Duration, Duration) {
    let before = wire_bytes(lab).await;
    let started = Instant::now();
    work.await;
    let time = started.elapsed();
    (time, Duration::from_secs_f64((wire_bytes(lab).await - before) / BYTES_PER_SECOND))
}

fn report(work: &str, samples: Vec<(Duration, Duration)>) {
    let (mut times, mut wire): (Vec<_>, Vec<_>) = samples.into_iter().unzip();
    row(work, show(&mut times), format!("its bytes on the wire: {}", show(&mut wire)));
}

async fn line_steps(lab: &Lab, level: &str) {
    let user = lab.user("driver");
    load(&user, &format!("c-mips-gcc-{level}")).await;
    go(&user, "resume", json!({ "until": "main" })).await;
    let mut samples = Vec::new();
    for _ in 0..STEPS {
        let step = async {
            go(&user, "step", json!({ "by": "line" })).await;
            let paths = ["stack", "variables"].map(|part| format!("{CPU}/{part}"));
            let (stack, locals) = tokio::join!(user.get(&paths[0]), user.get(&paths[1]));
            assert_eq!(stack.ok()["frames"].as_array().unwrap().last().unwrap()["function"], "main");
            locals.ok();
        };
        samples.push(timed(lab, step).await);
    }
    report(&format!("Line step with stack and locals, PS1 at 115200 baud, -{level}"), samples);
}

async fn one_line_loop(lab: &Lab, level: &str) {
    let source = String::from_utf8(project_file("programs/source/loop.c")).unwrap();
    let line = source.lines().position(|line| line.contains("/* ONE_LINE */")).unwrap() + 1;
    let user = lab.user("driver");
    let mut samples = Vec::new();
    for _ in 0..LOOPS {
        load(&user, &format!("loop-mips-gcc-{level}")).await;
        go(&user, "resume", json!({ "until": format!("loop.c:{line}") })).await;
        let step = async {
            let stop = go(&user, "step", json!({ "by": "line", "over": true })).await;
            assert_eq!(stop["source"]["line"], line + 1);
        };
        samples.push(timed(lab, step).await);
    }
    report(&format!("Step over a one-line loop of 1,000 passes, PS1 at 115200 baud, -{level}"), samples);
}

/// Reads from the target again and again, and notes how long each read takes.
async fn keep_reading(user: &Rest, times: &mut Vec<Duration>) {
    loop {
        let started = Instant::now();
        user.get(&format!("{EE}/memory?address=0x100000&length=16&fresh=true")).await.bytes();
        times.push(started.elapsed());
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

async fn large_attach() {
    let file = large_program::of_size(LARGE);
    let size = file.len() as f64 / f64::from(1 << 20);
    let lab = Lab::ps2("").await;
    let [user, other] = ["driver", "other"].map(|name| lab.user(name));
    let before = memory(lab.process.id(), "VmRSS");
    let mut idle = Vec::new();
    tokio::time::timeout(Duration::from_secs(2), keep_reading(&other, &mut idle)).await.unwrap_err();

    // What is indexed only at the first question counts too.
    let attach = async {
        let started = Instant::now();
        user.put_bytes(&format!("{EE}/symbols"), file).await.ok();
        let name = large_program::function_name(12_345);
        let set = user.post(&format!("{EE}/breakpoints"), json!({ "address": name })).await.ok();
        assert_eq!(set["source"]["file"], "/src/module123.cpp");
        let size =
            user.get(&format!("{EE}/evaluate?expression=sizeof(module123::EntityState12345)")).await.ok();
        assert_eq!(size["value"], "40");
        started.elapsed()
    };
    let mut busy = Vec::new();
    let time =
        tokio::select! { time = attach => time, () = keep_reading(&other, &mut busy) => unreachable!() };
    let peak = memory(lab.process.id(), "VmHWM");
    row(
        "Attach a 100 MB ELF file, and set a breakpoint in it",
        format!("{:.1} s; a peak of {peak:.0} MiB, {:.2}x the file", time.as_secs_f64(), peak / size),
        format!("the file {size:.0} MiB, the server before {before:.0} MiB"),
    );
    row("Another user's reads meanwhile", show(&mut busy), format!("idle server: {}", show(&mut idle)));
}
