//! Pauses between attempts, from 25 ms to a second, at random so that pods do not all return at once.

use std::time::Duration;

use tokio::time::{Instant, sleep};

pub struct Backoff {
    pause: Duration,
    last: Instant,
}

impl Backoff {
    const SHORTEST: Duration = Duration::from_millis(25);
    const LONGEST: Duration = Duration::from_secs(1);

    pub fn new() -> Self {
        Self { pause: Self::SHORTEST, last: Instant::now() }
    }

    pub async fn wait(&mut self) {
        if self.last.elapsed() > 5 * Self::LONGEST {
            self.pause = Self::SHORTEST;
        }
        sleep(self.pause.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
        (self.pause, self.last) = (Self::LONGEST.min(2 * self.pause), Instant::now());
    }
}
