//! `--report`: a run as one page that needs no other file, and has no script.
//!
//! `html!` escapes all that is spliced into it, so users' names stay text.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::diagram::{colour_of, diagram};
use super::map::regridded;
use super::numbers::{count, counted, duration, rounded};
use super::plot::plot;
use super::results::RunResults;
use crate::config::CouplerId;
use crate::exit_hook::Outcome;
use crate::journal::{ItemTrace, MOST_PLOTS, Message, Trace};
use crate::time::Dated;

const MOST_MAPS: usize = 50;
const MOST_FLAWS: usize = 500;

pub fn render(results: &RunResults) -> String {
    let outline = &results.outline;
    let names: Vec<_> = outline.components.iter().map(|component| &*component.name).collect();
    let title =
        if (1..=4).contains(&names.len()) { names.join(" + ") } else { results.config.clone() };
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                title { (title) ": run report" }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                (header(results, &title))
                (warnings(results))
                @if !outline.blocks.is_empty() {
                    (coupling(results))
                    (time_spent(results))
                }
                @if !results.recorded.is_empty() {
                    section #results {
                        h2 { "Results" }
                        @for (index, (file, trace)) in results.recorded.iter().enumerate() { (recorded(file, trace, colour_of(index))) }
                    }
                }
                @if !results.balances.is_empty() { (balances(results)) }
                @if !results.regridded.is_empty() {
                    section #regridded {
                        h2 { "Regridded fields" }
                        @for (place, (&(id, _), note)) in results.regridded.iter().take(MOST_PLOTS).enumerate() {
                            (regridded(&outline.couplers[id].name, note, place < MOST_MAPS))
                        }
                    }
                }
                @if !results.traces.is_empty() {
                    section #values {
                        h2 { "Exchanged values" }
                        @for (&id, trace) in &results.traces { (values(results, id, trace)) }
                        p.faint { "Long series are thinned to the lowest and the highest value of each stretch, so every peak shows." }
                    }
                }
                @if !results.kernel_messages.kept.is_empty() { (kernel_messages(results)) }
                footer.faint { "Written by dimr " (env!("CARGO_PKG_VERSION")) }
            }
        }
    };
    page.into_string()
}

fn header(results: &RunResults, title: &str) -> Markup {
    let (class, verdict) = match results.outcome {
        Outcome::Succeeded => ("good", "Succeeded"),
        Outcome::Unfinished => ("doubtful", "Still running, or killed"),
        Outcome::Stopped => ("doubtful", "Stopped on request"),
        Outcome::Failed => ("bad", "Failed"),
        Outcome::Exited => ("bad", "Ended by a kernel"),
        Outcome::Crashed => ("bad", "Ended by a signal"),
        Outcome::Aborted => ("bad", "Aborted"),
    };
    let simulated: f64 =
        results.blocks.values().map(|run| (run.reached - run.start).max(0.0)).sum();
    let passed: u64 =
        results.traces.values().map(|trace| trace.exchanges * trace.items.len() as u64).sum();
    let facts = [
        ("Model time covered", duration(simulated)),
        ("Run time", duration(results.wall_seconds)),
        ("Values exchanged", count(passed)),
        ("Ranks", count(results.ranks)),
    ];
    html! {
        header {
            p.kicker { "Run report" }
            h1 { (title) " " span #outcome .badge.(class) { (verdict) } }
            p.faint { (results.config) ", started " (results.started.strftime("%Y-%m-%d %H:%M:%S %Z")) }
            @if let Some(cause) = &results.cause { p #cause .note.bad { (cause) } }
            @if results.seconds.len() < results.ranks && results.outcome != Outcome::Unfinished {
                p.note.doubtful { "The job ended abruptly, so this page has only what one rank knew." }
            }
            dl.facts { @for (name, value) in facts { div { dt { (name) } dd { (value) } } } }
        }
    }
}

fn warnings(results: &RunResults) -> Markup {
    let traces = results.traces.iter();
    let items = traces.flat_map(|(&id, trace)| trace.items.iter().map(move |item| (id, item)));
    let flawed: Vec<_> = items.filter(|(_, item)| !item.flaws().is_empty()).collect();
    let further = results.further_messages + flawed.len().saturating_sub(MOST_FLAWS) as u64;
    let from_kernels = &results.kernel_messages.kept;
    html! {
        section #warnings {
            h2 { "Warnings" }
            @if flawed.is_empty() && results.messages.is_empty() {
                p.faint { @if from_kernels.is_empty() { "None." } @else { "None from dimr." } }
            }
            @for (id, item) in flawed.iter().take(MOST_FLAWS) {
                p.note.flaw.(if item.finite == 0 { "bad" } else { "doubtful" }) {
                    strong { (item.source) " → " (item.target) } " in " (results.outline.couplers[*id].name) ": " (item.flaws().join(", "))
                }
            }
            @for message in &results.messages { (note(results, message)) }
            @if further > 0 { p.faint { "And " (count(further)) " more." } }
            @if !from_kernels.is_empty() {
                p.faint { "The end of this page has " (counted(from_kernels.len(), "message")) " from the kernels." }
            }
        }
    }
}

fn kernel_messages(results: &RunResults) -> Markup {
    let messages = &results.kernel_messages;
    let mut errors_first: Vec<_> = messages.kept.iter().collect();
    errors_first.sort_by_key(|message| !message.is_error);
    html! {
        section #kernel-messages {
            h2 { "Messages from the kernels" }
            @for message in errors_first { (note(results, message)) }
            @if messages.further > 0 { p.faint { "And " (count(messages.further)) " more." } }
        }
    }
}

fn note(results: &RunResults, message: &Message) -> Markup {
    html! {
        p.note.(if message.is_error { "bad" } else { "doubtful" }) {
            (message.text)
            @if results.ranks > 1 {
                span.faint {
                    @if let [rank] = message.ranks[..] { " (rank " (rank) ")" }
                    @else { " (" (counted(message.ranks.len(), "rank")) ")" }
                }
            }
            @if message.count > 1 { span.faint { " (" (count(message.count)) " times)" } }
        }
    }
}

fn coupling(results: &RunResults) -> Markup {
    let outline = &results.outline;
    html! {
        section #coupling {
            h2 { "Coupling" }
            @for (index, block) in outline.blocks.iter().enumerate() {
                p.faint {
                    @if outline.blocks.len() > 1 { strong { "Block " (index + 1) ". " } }
                    @match results.blocks.get(&index) {
                        Some(run) => {
                            @let show = |time| Dated(time, run.epoch).date().map_or(rounded(time, 12) + " s", |date| date.to_string());
                            "From " (show(run.start)) " to " (show(run.end))
                            @match run.epoch {
                                Some(epoch) => { " in the " (epoch.calendar) " calendar" }
                                None => " on the master's clock",
                            }
                            @if run.reached < run.end { "; it reached " (show(run.reached)) } "."
                        }
                        None if results.seconds.len() < results.ranks => {}
                        None => "Did not start.",
                    }
                }
                div.scrolls { (diagram(outline, block)) }
            }
        }
    }
}

fn time_spent(results: &RunResults) -> Markup {
    let components = results.outline.components.iter().enumerate();
    let components = components.map(|(id, component)| (&*component.name, colour_of(id)));
    let mut accounts: Vec<_> = components.collect();
    accounts.push(("Exchanges", "#37424e"));
    accounts.push(("Waiting for other ranks", "#c9d1d9"));
    accounts.push(("Start-up and the rest", "#8b96a2"));
    let totals = results.seconds.values().map(|seconds| seconds.in_order().iter().sum());
    let longest = totals.fold(1e-9, f64::max);
    let slowest = results.slowest().in_order();
    html! {
        section #time {
            h2 { "Where the time went" }
            @for (rank, seconds) in &results.seconds {
                div.rank {
                    @if results.ranks > 1 { span { "Rank " (rank) } }
                    div.bar {
                        @for ((name, colour), seconds) in accounts.iter().zip(seconds.in_order()).filter(|(_, seconds)| *seconds > 0.0) {
                            i style={"width:" (format!("{:.2}", 100.0 * seconds / longest)) "%;background:" (colour)} title={(name) ": " (duration(seconds))} {}
                        }
                    }
                }
            }
            table {
                thead { tr { th { "Part" } th { @if results.ranks > 1 { "On its slowest rank" } @else { "Time" } } th { "Share" } } }
                tbody {
                    @for ((name, colour), seconds) in accounts.iter().zip(slowest).filter(|(_, seconds)| *seconds > 0.0) {
                        tr {
                            td { i.swatch style={"background:" (colour)} {} (name) }
                            td { (duration(seconds)) }
                            td { (format!("{:.1}%", 100.0 * seconds / longest)) }
                        }
                    }
                }
            }
        }
    }
}

fn balances(results: &RunResults) -> Markup {
    html! {
        section #balance {
            h2 { "Balance" }
            table {
                thead { tr { th { "Item" } th { "Left the source" } th { "Reached the target" } th { "Difference" } } }
                tbody {
                    @for (&(id, _), balance) in results.balances.iter().take(MOST_PLOTS) {
                        @let (left, units) = balance.left_for_comparison();
                        tr {
                            td { (balance.source) " → " (balance.target) span.faint { " (" (balance.method) ", in " (results.outline.couplers[id].name) ")" } }
                            td { (rounded(left, 9)) " " (units) }
                            td { (rounded(balance.reached, 9)) " " (balance.units.target) }
                            td { @if let Some(part) = balance.relative_difference() { (rounded(100.0 * part, 2)) "%" } }
                        }
                    }
                }
            }
            p.faint { "Sums over all values and the whole run. A mean counts for as long as its target ran with it." }
        }
    }
}

fn values(results: &RunResults, id: CouplerId, trace: &Trace) -> Markup {
    let (coupler, components) = (&results.outline.couplers[id], &results.outline.components);
    html! {
        div.group.wide[trace.plotted > 1] {
            h3 {
                (coupler.name) " "
                span.faint { (components[coupler.source].name) " → " (components[coupler.target].name) ", " (counted(trace.exchanges as usize, "exchange")) }
            }
            div.figures {
                @for item in &trace.items[..trace.plotted] { (figure(item, trace, colour_of(coupler.source))) }
            }
            @if trace.plotted < trace.items.len() {
                p.faint {
                    "Not plotted: the other " (counted(trace.items.len() - trace.plotted, "item")) ", since a page has "
                    (count(MOST_PLOTS)) " plots at most. A <logger> records them all."
                }
            }
        }
    }
}

fn recorded(file: &str, trace: &Trace, colour: &str) -> Markup {
    html! {
        div.group.wide[trace.plotted > 1] {
            h3 { (file) " " span.faint { (counted(trace.exchanges as usize, "record")) } }
            div.figures { @for item in &trace.items[..trace.plotted] { (figure(item, trace, colour)) } }
            @if trace.plotted < trace.items.len() {
                p.faint { "Not plotted: the other " (counted(trace.items.len() - trace.plotted, "output")) ". The file has them all." }
            }
        }
    }
}

fn figure(item: &ItemTrace, trace: &Trace, colour: &str) -> Markup {
    let flaws = item.flaws().join(", ");
    let empty = match item.array_length {
        _ if !flaws.is_empty() => &flaws,
        Some(_) if trace.exchanges > 0 => "an array whose values cannot be shown",
        _ => "never exchanged",
    };
    html! {
        figure {
            figcaption { strong { (item.source) } " → " (item.target) @if !item.units.is_empty() { span.faint { " [" (item.units) "]" } } }
            @match plot(item, trace, colour).zip(item.extremes()) {
                Some((plot, extremes)) => {
                    (plot)
                    p.faint {
                        @if let Some(length) = item.array_length {
                            @if item.spread.is_some() { "The mean and the range of " } @else { "The largest of " } (counted(length, "value")) ": "
                        }
                        "lowest " b.low { (rounded(extremes.low.value, 6)) } ", highest " b.high { (rounded(extremes.high.value, 6)) }
                        @if !flaws.is_empty() { "; " (flaws) }
                    }
                }
                None => div.empty.bad[!flaws.is_empty()] { (empty) },
            }
        }
    }
}
