//! The operations on a fleet's invalidation log, and on the list of the pods that follow it.

use std::sync::LazyLock;
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{FromRedisValue, RedisResult, Script, ScriptInvocation, cmd};

use super::connect::Site;
use super::message::Message;

/// A pod that has been silent for this long is no longer waited for.
const MEMBER_LIFETIME: Duration = Duration::from_secs(30);
pub const BATCH: usize = 128;

static PUBLISH: LazyLock<Script> = LazyLock::new(|| with_marks(include_str!("scripts/publish.lua")));
static MEMBERS: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("scripts/members.lua")));

/// With its id.
pub type Logged = (String, Message);
type Raw = Vec<(String, Vec<Vec<u8>>)>;

pub(super) fn with_marks(script: &str) -> Script {
    Script::new(&[include_str!("scripts/marks.lua"), script].concat())
}

impl Site {
    /// Gives a script the keys and the argument that `marks.lua` reads.
    pub(super) fn prepare<'a>(&self, script: &'a Script, run_id: &str) -> ScriptInvocation<'a> {
        let mut call = script.prepare_invoke();
        call.key(&["log", "state", "marks", "prefixes"].map(|suffix| self.key(suffix))).arg(run_id);
        call
    }

    /// Gives the id of the last message.
    pub async fn publish(
        &self,
        mut server: MultiplexedConnection,
        run_id: String,
        messages: &[Message],
        log_length: u32,
    ) -> RedisResult<String> {
        let mut call = self.prepare(&PUBLISH, &run_id);
        call.key(self.key("trim")).arg(log_length);
        for Message(parts) in messages {
            call.arg(parts.len()).arg(parts);
        }
        call.invoke_async(&mut server).await
    }

    /// The messages after `position`, waiting up to `wait` for one. `None` if some may have been lost.
    ///
    /// A stream loses its oldest messages first. So if the one at `position` is still there, all later ones were too.
    pub async fn read(
        &self,
        server: &mut MultiplexedConnection,
        position: &str,
        wait: Duration,
    ) -> RedisResult<Option<Vec<Logged>>> {
        let (log, mut both) = (self.key("log"), redis::pipe());
        both.cmd("XREAD").arg(("COUNT", BATCH, "BLOCK", wait.as_millis().max(1) as u64, "STREAMS", &log, position));
        both.add_command(cmd("XRANGE").arg((&log, position, position)).take());
        let (streams, anchor): (Option<Vec<(String, Raw)>>, Raw) = both.query_async(server).await?;
        let messages = streams.into_iter().flatten().flat_map(|(_, messages)| messages);
        Ok((!anchor.is_empty()).then(|| messages.map(|(id, parts)| (id, Message(parts))).collect()))
    }

    /// The id of the newest message. An empty log is given one, for [`Self::read`] to hold on to.
    pub async fn end_of_log(&self, server: &mut MultiplexedConnection) -> RedisResult<String> {
        self.members(server, "join", "", "").await
    }

    pub(super) async fn report(
        &self,
        server: &mut MultiplexedConnection,
        position: &str,
        pod: &str,
    ) -> RedisResult<()> {
        self.members(server, "report", position, pod).await
    }

    pub(super) async fn leave(&self, mut server: MultiplexedConnection, pod: &str) -> RedisResult<()> {
        self.members(&mut server, "leave", "", pod).await
    }

    /// How many pods may not have carried out the message at `position` yet.
    pub async fn pods_behind(&self, mut server: MultiplexedConnection, position: &str) -> RedisResult<u64> {
        self.members(&mut server, "count", position, "").await
    }

    async fn members<T: FromRedisValue>(
        &self,
        server: &mut MultiplexedConnection,
        action: &str,
        position: &str,
        pod: &str,
    ) -> RedisResult<T> {
        let mut call = MEMBERS.key(self.key("log"));
        call.key(self.key("members")).arg((action, MEMBER_LIFETIME.as_millis() as u64, position, pod));
        call.invoke_async(server).await
    }
}
