//! What `ringcache status` prints.

use std::io::{self, Write};

use serde_json::Value;

const TOP_REASONS: usize = 3;

/// Whatever an older or newer sidecar leaves out counts as zero.
pub fn write(status: &Value, out: &mut impl Write) -> io::Result<()> {
    let number = |value: &Value| value.as_f64().unwrap_or_default();
    let text = |value: &Value| value.as_str().unwrap_or_default().replace(char::is_control, " ");
    let list = |value: &Value| value.as_array().cloned().unwrap_or_default();
    let size = |value: &Value| size(number(value));

    write!(out, "ringcache {}, up {}", text(&status["version"]), age(number(&status["uptimeSeconds"]) as u64))?;
    if let policy @ Value::Object(_) = &status["policy"] {
        write!(out, ", policy {} at generation {}", text(&policy["name"]), policy["generation"])?;
    }
    writeln!(out, "{}", if status["draining"] == true { ", draining" } else { "" })?;
    let errors = [
        ("config", &status["config"]["error"]["message"]),
        ("certificate", &status["tls"]["error"]["message"]),
        ("fleet", &status["fleet"]["error"]),
        ("tracing", &status["tracing"]["error"]),
    ];
    for (what, error) in errors.into_iter().filter(|(_, error)| error.is_string()) {
        writeln!(out, "error       {what}: {}", text(error))?;
    }

    let outcomes = ["hit", "follower", "leader", "bypass"].map(|name| (name, number(&status["requests"][name])));
    let total: f64 = outcomes.iter().map(|(_, count)| count).sum();
    let share = |count: f64| format!("{:.1}%", 100.0 * count / total.max(1.0));
    let shares = outcomes.map(|(name, count)| format!("{name} {}", share(count)));
    writeln!(out, "requests    {total}: {}", shares.join(", "))?;
    let (used, capacity) = (size(&status["usedBytes"]), size(&status["capacity"]));
    let (entries, slots, evictions) = (&status["entries"], &status["slotCount"], &status["evictions"]);
    writeln!(out, "memory      {used} of {capacity}, {entries} of {slots} slots, {evictions} evictions")?;
    if let fleet @ Value::Object(_) = &status["fleet"] {
        let state = if fleet["connected"] == true { "connected" } else { "cut off" };
        writeln!(out, "fleet       {}, {state}, {} invalidations queued", text(&fleet["name"]), fleet["queued"])?;
    }

    let point = |point: &Value| format!("{:.0}% at {}", 100.0 * number(&point["hitRatio"]), size(&point["capacity"]));
    let curve: Vec<_> = list(&status["advice"]["curve"]).iter().map(point).collect();
    if !curve.is_empty() {
        writeln!(out, "hit ratio   {}", curve.join(", "))?;
    }
    writeln!(out, "advice      {}", text(&status["advice"]["summary"]))?;
    for (reason, label) in list(&status["reasons"]).iter().zip(["not cached"; TOP_REASONS]) {
        let [name, meaning, fix] = ["reason", "meaning", "fix"].map(|key| text(&reason[key]));
        writeln!(out, "{label}  {name}, {}: {meaning}\n       fix  {fix}", share(number(&reason["requests"])))?;
    }
    Ok(())
}

fn size(bytes: f64) -> String {
    let units = [("Gi", 1 << 30), ("Mi", 1 << 20)];
    let (unit, scale) = units.into_iter().find(|&(_, scale)| bytes >= f64::from(scale)).unwrap_or(("Ki", 1 << 10));
    format!("{}{unit}", (bytes / f64::from(scale) * 10.0).round() / 10.0)
}

fn age(seconds: u64) -> String {
    match seconds {
        ..120 => format!("{seconds}s"),
        120..7200 => format!("{}m", seconds / 60),
        7200..172_800 => format!("{}h", seconds / 3600),
        _ => format!("{}d", seconds / 86_400),
    }
}
