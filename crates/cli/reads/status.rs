//! `smms reads status` and `retry`: how far a day is collected.

use serde_json::{Value, json};
use smms_model::{DayState, view::PageRequest, wire::WireEnum};
use smms_proto::v1;
use smms_rpc::Client;

use crate::{
    command,
    exit::{Exit, Failure, Outcome},
    fields::{if_set, or_empty, time_json, time_text, word, word_text},
    global::{Global, server_now},
    listing::{self, Excerpt, Listed},
    output::Output,
    table::{
        Column::{self, Left, Right},
        Table, counted, number,
    },
    target::MeterFilter,
    wait,
    when::WhichDay,
};

/// With more, only those with something to see are shown.
const POINTS_SHOWN: usize = 20;
const PAGE_SIZE: i32 = PageRequest::MAX_SIZE as i32;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// YYYY-MM-DD or yesterday
    #[arg(long, default_value = "yesterday")]
    day: WhichDay,
    #[command(flatten)]
    meters: MeterFilter,
    /// List the meters that are read, missing, substituted or lost [default: all but read]
    #[arg(long, value_delimiter = ',')]
    state: Vec<DayState>,
    #[command(flatten)]
    excerpt: Excerpt,
}

#[derive(Debug, clap::Args)]
pub(crate) struct RetryArgs {
    /// YYYY-MM-DD or yesterday
    #[arg(long, default_value = "yesterday")]
    day: WhichDay,
    #[command(flatten)]
    meters: MeterFilter,
    /// Wait until every read has ended. Exits 1 unless all succeeded
    #[arg(long)]
    wait: bool,
}

async fn points(
    client: &Client,
    day: &str,
    filter: &v1::MeterFilter,
) -> Result<Vec<v1::PointCompleteness>, Failure> {
    let (mut all, mut page_token) = (Vec::new(), String::new());
    loop {
        let (day, filter) = (day.to_owned(), Some(filter.clone()));
        let request = v1::ListCompletenessRequest { day, filter, page_size: PAGE_SIZE, page_token };
        let page = client.reads().list_completeness(request).await?.into_inner();
        all.extend(page.points);
        page_token = page.next_page_token;
        if page_token.is_empty() {
            return Ok(all);
        }
    }
}

async fn open_exceptions(
    client: &Client,
    day: &str,
    meters: &v1::MeterFilter,
) -> Result<Option<u64>, Failure> {
    let (first_day, last_day, meters) = (day.to_owned(), day.to_owned(), Some(meters.clone()));
    let filter = Some(v1::ExceptionFilter { first_day, last_day, meters, ..Default::default() });
    let mut request =
        v1::ListExceptionsRequest { filter, page_size: PAGE_SIZE, ..Default::default() };
    let mut count = 0;
    loop {
        let page = match client.exceptions().list_exceptions(request.clone()).await {
            // They are the provider's own business.
            Err(status) if status.code() == tonic::Code::PermissionDenied => return Ok(None),
            page => page?.into_inner(),
        };
        (count, request.page_token) = (count + page.exceptions.len() as u64, page.next_page_token);
        if request.page_token.is_empty() {
            return Ok(Some(count));
        }
    }
}

fn say_points(points: &[v1::PointCompleteness], out: &mut Output) {
    let is_whole = |it: &v1::PointCompleteness| {
        it.problem.is_empty()
            && it.missing_count + it.substituted_count + it.lost_count == 0
            && it.backlog_count == 0
    };
    let mut shown = Vec::from_iter(
        points.iter().filter(|it| points.len() <= POINTS_SHOWN || !is_whole(it)).cloned(),
    );
    shown.sort_by_key(|it| (it.problem.is_empty(), std::cmp::Reverse(it.missing_count)));
    let more = shown.len().saturating_sub(POINTS_SHOWN) as u64;
    shown.truncate(POINTS_SHOWN);
    if !shown.is_empty() {
        out.say(format_args!(
            "\n{}",
            listing::page(&mut Table::new(v1::PointCompleteness::COLUMNS), &shown, true)
        ));
    }
    if more > 0 {
        out.say(format_args!("... and {}, which --json lists.", counted(more, "more point")));
    }
}

impl Args {
    pub(super) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let client = global.connect().await?;
        let (day, filter) =
            (self.day.day(server_now(&client).await?).to_string(), self.meters.wire());
        let points = points(&client, &day, &filter).await?;
        let exceptions = open_exceptions(&client, &day, &filter).await?;
        let sum = |count: fn(&v1::PointCompleteness) -> u32| {
            points.iter().map(|it| u64::from(count(it))).sum::<u64>()
        };
        let (read, missing) = (sum(|it| it.read_count), sum(|it| it.missing_count));
        let (substituted, lost) = (sum(|it| it.substituted_count), sum(|it| it.lost_count));
        let head = json!({
            "day": day,
            "read_count": read,
            "missing_count": missing,
            "substituted_count": substituted,
            "lost_count": lost,
            "open_exception_count": exceptions,
            "points": Value::from_iter(points.iter().map(Listed::json)),
        });
        let all = counted(read + missing + substituted + lost, "meter");
        let [read_text, missing_text, substituted, lost] =
            [read, missing, substituted, lost].map(number);
        out.say(format_args!("{day}: of {all}, {read_text} read, {missing_text} missing, {substituted} substituted and {lost} lost."));
        if let Some(count @ 1..) = exceptions {
            out.say(format_args!(
                "{} for a person: see `smms exceptions list --day {day}`.",
                counted(count, "exception")
            ));
        }
        say_points(&points, out);
        out.say("");

        // A point's problem stands for its meters, unless those are what was asked for.
        let skip_problem_points = self.state.is_empty() && filter == v1::MeterFilter::default();
        let states = Vec::from_iter(self.state.iter().map(|it| it.to_wire()));
        let all = v1::ListDayStatusesRequest {
            day: day.clone(),
            filter: Some(filter),
            states,
            skip_problem_points,
            ..Default::default()
        };
        let pages = async |page_size, page_token| {
            let request = v1::ListDayStatusesRequest { page_size, page_token, ..all.clone() };
            let page = client.reads().list_day_statuses(request).await?.into_inner();
            Ok((page.meters, page.next_page_token))
        };
        let empty = match (
            skip_problem_points && points.iter().any(|it| !it.problem.is_empty()),
            self.state.is_empty(),
        ) {
            (true, _) => "No other meter is unread. To list a point's meters, add --point.",
            (false, true) => "No meter is unread.",
            (false, false) => "No meter is in that state.",
        };
        self.excerpt
            .listing(head, &format!("reads status --day {day}"))
            .when_empty(empty)
            .print(out, pages)
            .await?;
        Ok(Exit::success_if(missing == 0))
    }
}

impl RetryArgs {
    pub(super) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let client = global.connect().await?;
        let (now, zone) = global.time_and_zone(&client).await?;
        let day = self.day.day(now);
        let request =
            v1::RetryReadsRequest { day: day.to_string(), filter: Some(self.meters.wire()) };
        let Some(command) = client.reads().retry_reads(request).await?.into_inner().command else {
            out.report(&json!({ "id": null }), format_args!("No meter needs {day} read again."));
            return Ok(Exit::Success);
        };
        if self.wait {
            return wait::until_finished(command, client, zone.as_ref(), global, out).await;
        }
        out.report(&command.json(), command::text(&command, zone.as_ref()));
        out.say(format_args!("Follow it with `smms command watch {}`.", command.id));
        Ok(Exit::Success)
    }
}

impl Listed for v1::PointCompleteness {
    const PLURAL: &'static str = "points";
    const COLUMNS: &'static [Column] = &[
        Left("Point"),
        Right("Read"),
        Right("Missing"),
        Right("Substituted"),
        Right("Lost"),
        Left("Last contact"),
    ];

    fn json(&self) -> Value {
        json!({
            "collection_point": self.collection_point,
            "read_count": self.read_count,
            "missing_count": self.missing_count,
            "substituted_count": self.substituted_count,
            "lost_count": self.lost_count,
            "problem": if_set(&self.problem),
            "last_contact_time": time_json(self.last_contact_time),
            "backlog_count": self.backlog_count,
            "stalled_count": self.stalled_count,
            "expected_finish_time": time_json(self.expected_finish_time),
        })
    }

    fn row(&self) -> Vec<String> {
        let counts = [self.read_count, self.missing_count, self.substituted_count, self.lost_count]
            .map(number);
        [self.collection_point.clone()]
            .into_iter()
            .chain(counts)
            .chain([time_text(self.last_contact_time)])
            .collect()
    }

    fn details(&self) -> Vec<String> {
        let backlog = (self.backlog_count > 0).then(|| {
            let stalled = (self.stalled_count > 0 && self.problem.is_empty()).then(|| {
                format!(
                    ", {} of them from meters that are not answering",
                    number(self.stalled_count)
                )
            });
            let finish = self
                .expected_finish_time
                .map(|time| format!(" Expected by about {}.", time_text(Some(time))));
            format!(
                "Still to collect: {}{}.{}",
                counted(self.backlog_count, "meter-day"),
                or_empty(stalled),
                or_empty(finish)
            )
        });
        if_set(&self.problem).map(str::to_owned).into_iter().chain(backlog).collect()
    }
}

impl Listed for v1::DayStatus {
    const PLURAL: &'static str = "meters";
    const COLUMNS: &'static [Column] = &[
        Left("NMI"),
        Left("Meter"),
        Left("Point"),
        Left("State"),
        Left("Last contact"),
        Left("Last error"),
    ];

    fn json(&self) -> Value {
        json!({
            "nmi": self.nmi,
            "serial": self.serial,
            "collection_point": self.collection_point,
            "state": word::<DayState>(self.state),
            "has_substitutes": self.has_substitutes,
            "last_contact_time": time_json(self.last_contact_time),
            "cause": word::<smms_model::UnreadCause>(self.cause),
            "last_error": if_set(&self.last_error),
        })
    }

    fn row(&self) -> Vec<String> {
        let also = self.has_substitutes && self.state() != v1::DayState::Substituted;
        vec![
            self.nmi.clone(),
            self.serial.clone(),
            self.collection_point.clone(),
            word_text::<DayState>(self.state) + if also { ", with substitutes" } else { "" },
            time_text(self.last_contact_time),
            self.last_error.clone(),
        ]
    }
}
