//! `--summary`: a run as JSON. `docs/reports.md` describes each key; keys are only ever added.

use serde_json::{Map, Value, json};

use super::results::RunResults;
use crate::config::Side;
use crate::journal::Message;
use crate::stopwatch::Seconds;
use crate::time::Dated;

pub fn render(results: &RunResults) -> String {
    let seconds = |seconds: &Seconds| {
        let names = results.outline.components.iter().map(|component| component.name.clone());
        let components: Map<_, _> =
            names.zip(seconds.components.iter().map(|&s| Value::from(s))).collect();
        json!({"components": components, "exchanges": seconds.exchanges, "waiting": seconds.waiting, "other": seconds.other})
    };
    let by_rank =
        results.seconds.iter().map(|(rank, own)| json!({"rank": rank, "seconds": seconds(own)}));
    let couplers = results.traces.iter().map(|(&id, trace)| {
        let flawed = trace.items.iter().enumerate().filter(|(_, item)| !item.flaws().is_empty());
        let flawed = flawed.map(|(index, item)| {
            json!({
                "item": index + 1, "source": item.source, "target": item.target,
                "nan": item.nan, "missing": item.missing, "infinite": item.infinite,
            })
        });
        json!({
            "name": results.outline.couplers[id].name, "items": trace.items.len(),
            "exchanges": trace.exchanges, "flawed_items": flawed.collect::<Value>(),
        })
    });
    let recorded = results.recorded.iter().map(|(file, trace)| {
        json!({"file": file, "outputs": trace.items.len(), "records": trace.exchanges})
    });
    let entry = |message: &Message| {
        let severity = if message.is_error { "error" } else { "warning" };
        json!({"severity": severity, "rank": message.ranks.first(), "message": message.text, "count": message.count})
    };
    let kernel_messages = results.kernel_messages.kept.iter().map(|message| {
        let mut entry = entry(message);
        entry["ranks"] = json!(message.ranks);
        entry
    });
    let blocks = results.blocks.values().map(|run| {
        let mut block = json!({"master": run.master, "start": run.start, "end": run.end, "reached": run.reached});
        if let Some(epoch) = run.epoch {
            block["calendar"] = epoch.calendar.to_string().into();
            let times = [("reference_time", 0.0), ("start_date", run.start), ("end_date", run.end), ("reached_date", run.reached)];
            for (key, time) in times {
                block[key] = Dated(time, run.epoch).date().map(|date| date.to_string()).into();
            }
        }
        block
    });
    let balances = results.balances.iter().map(|(&(id, index), balance)| {
        let (left, left_units) = balance.left_for_comparison();
        json!({
            "coupler": results.outline.couplers[id].name, "item": index + 1,
            "source": balance.source, "target": balance.target, "method": balance.method,
            "left_source": left, "left_units": left_units,
            "reached_target": balance.reached, "reached_units": balance.units.target,
            "relative_difference": balance.relative_difference(),
        })
    });
    let regridded = results.regridded.iter().map(|(&(id, index), note)| {
        json!({
            "coupler": results.outline.couplers[id].name, "item": index + 1,
            "source": note.names.source, "target": note.names.target, "method": note.method,
            "source_cells": note.sizes.source, "target_cells": note.sizes.target,
            "uncovered_cells": note.uncovered, "partly_covered_cells": note.partly_covered,
            "missing_results": note.missing, "partly_missing_results": note.partly_missing,
            "source_integral": note.mean_integral(Side::Source),
            "target_integral": note.mean_integral(Side::Target),
            "integral_units": note.integral_units(),
        })
    });
    let instances = results
        .outline
        .components
        .iter()
        .filter_map(|it| Some((it.name.clone(), it.instances?.into())));
    let dropped = results.dropped.iter().map(|(id, instance)| {
        json!({"component": results.outline.components[*id].name, "id": instance.id, "cause": instance.cause})
    });
    let summary = json!({
        "format_version": 1,
        "dimr_version": env!("CARGO_PKG_VERSION"),
        "config": results.config,
        "outcome": results.outcome,
        "error": results.cause,
        "started": results.started.strftime("%Y-%m-%dT%H:%M:%S%:z").to_string(),
        "wall_seconds": results.wall_seconds,
        "ranks": results.ranks,
        "instances": instances.collect::<Map<_, _>>(),
        "dropped": dropped.collect::<Value>(),
        "blocks": blocks.collect::<Value>(),
        "seconds": seconds(&results.slowest()),
        "by_rank": by_rank.collect::<Value>(),
        "couplers": couplers.collect::<Value>(),
        "results": recorded.collect::<Value>(),
        "balances": balances.collect::<Value>(),
        "regridded": regridded.collect::<Value>(),
        "messages": results.messages.iter().map(entry).collect::<Value>(),
        "further_messages": results.further_messages,
        "kernel_messages": kernel_messages.collect::<Value>(),
        "further_kernel_messages": results.kernel_messages.further,
    });
    format!("{summary:#}\n")
}
