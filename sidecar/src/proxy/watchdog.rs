//! The limits on how long a fetch waits for the app.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::Poll;
use std::time::Duration;

use ringcache_core::Fetch;
use tokio::time::{Instant, Sleep, sleep_until};

use super::Tuning;

pub struct Watchdog {
    follower_timeout: Duration,
    app_timeout: Option<Duration>,
    /// How long the fetch may go on with no client.
    orphan_limit: Duration,
    orphaned: Option<Instant>,
    timer: Option<Pin<Box<Sleep>>>,
}

#[derive(Debug, PartialEq)]
pub enum GaveUp {
    AppSilent,
    NoClients,
}

impl Watchdog {
    pub fn new(tuning: &Tuning, orphan_limit: Duration) -> Self {
        let &Tuning { follower_timeout, app_timeout, .. } = tuning;
        Self { follower_timeout, app_timeout, orphan_limit, orphaned: None, timer: None }
    }

    /// Waits for the next thing from the app. A fetch that is not `worth_finishing` ends with its last client.
    pub async fn wait<T>(
        &mut self,
        fetch: &Fetch,
        worth_finishing: bool,
        next: impl Future<Output = T>,
    ) -> Result<T, GaveUp> {
        let mut next = pin!(next);
        let mut since = None;
        poll_fn(|context| {
            if let Poll::Ready(next) = next.as_mut().poll(context) {
                return Poll::Ready(Ok(next));
            }
            loop {
                let now = Instant::now();
                let since = *since.get_or_insert(now);
                self.orphaned = (!fetch.watch_readers(context)).then(|| self.orphaned.unwrap_or(now));
                let abandon = self.orphaned.map(|at| if worth_finishing { at + self.orphan_limit } else { at });
                let time_out = self.app_timeout.map(|limit| since + limit);
                let shun = since + self.follower_timeout;
                if abandon.is_some_and(|at| at <= now) {
                    return Poll::Ready(Err(GaveUp::NoClients));
                } else if time_out.is_some_and(|at| at <= now) {
                    return Poll::Ready(Err(GaveUp::AppSilent));
                } else if shun <= now {
                    fetch.shun();
                }
                let Some(next_check) =
                    [abandon, time_out, Some(shun)].into_iter().flatten().filter(|&at| at > now).min()
                else {
                    return Poll::Pending;
                };
                let timer = self.timer.get_or_insert_with(|| Box::pin(sleep_until(next_check)));
                timer.as_mut().reset(next_check);
                if timer.as_mut().poll(context).is_pending() {
                    return Poll::Pending;
                }
            }
        })
        .await
    }
}

#[cfg(test)]
mod tests {
    use std::future::pending;

    use ringcache_config::{Period, Settings};
    use ringcache_core::{Cache, Lookup, Request, Time};

    use super::*;

    const ORPHAN_LIMIT: Duration = Duration::from_secs(5);

    fn look_up(cache: &Cache) -> Lookup {
        let (head, ()) = http::Request::get("http://shop/").body(()).unwrap().into_parts();
        let request = Request::new(head, false, false, &(&Settings::default()).into()).unwrap();
        cache.lookup(&request, None, Time::from_secs(0))
    }

    #[tokio::test(start_paused = true)]
    async fn a_silent_fetch_is_first_shunned_and_then_times_out() {
        let settings = Settings { app_timeout: Some(Period::from_secs(100)), ..Settings::default() };
        let (cache, start) = (Cache::new(&settings), Instant::now());
        let Lookup::Leader(fetch, _leader, _) = look_up(&cache) else { panic!("no leader") };
        let mut watchdog = Watchdog::new(&Tuning::from(&settings), ORPHAN_LIMIT);
        let (outcome, ()) = tokio::join!(watchdog.wait(&fetch, true, pending::<()>()), async {
            sleep_until(start + Duration::from_secs(29)).await;
            assert!(matches!(look_up(&cache), Lookup::Follower(..)));
            sleep_until(start + Duration::from_secs(31)).await;
            assert!(matches!(look_up(&cache), Lookup::Leader(..)));
        });
        assert_eq!((outcome, start.elapsed().as_secs()), (Err(GaveUp::AppSilent), 100));
    }

    #[tokio::test(start_paused = true)]
    async fn a_fetch_waits_as_long_as_a_client_does_and_a_little_longer() {
        let (cache, start) = (Cache::new(&Settings::default()), Instant::now());
        let Lookup::Leader(fetch, leader, _) = look_up(&cache) else { panic!("no leader") };
        tokio::spawn(async move {
            sleep_until(start + Duration::from_secs(3600)).await;
            drop(leader);
        });
        let mut watchdog = Watchdog::new(&Tuning::from(&Settings::default()), ORPHAN_LIMIT);
        let outcome = watchdog.wait(&fetch, true, pending::<()>()).await;
        assert_eq!((outcome, start.elapsed().as_secs()), (Err(GaveUp::NoClients), 3605));
    }
}
