//! As much of CouchDB as the sniffer reads. A document is only its count of writes.
//!
//! | request | answer |
//! |---|---|
//! | `/db` | the number of the last change |
//! | `/db/_changes?since=N` | later changes, or none after a while. The feed then ends, and the sniffer opens another. |
//! | `/db/ID` | the document, which any method but GET first changes |

use std::time::Duration;

use http::Method;
use serde_json::json;
use tokio::sync::watch;
use tokio::time::timeout;

const MAX_CHANGES: usize = 100_000;
/// Less than the sniffer waits for a heartbeat.
const QUIET: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Database {
    /// The id of each change's document.
    changes: watch::Sender<Vec<String>>,
}

impl Database {
    pub async fn answer(&self, method: &Method, id: &str, query: &str) -> String {
        match id {
            "" => json!({"update_seq": self.changes.borrow().len()}).to_string(),
            "_changes" => {
                let since = query.split('&').find_map(|pair| pair.strip_prefix("since=")?.parse().ok());
                self.feed(since.unwrap_or(0)).await
            }
            _ => {
                if method != Method::GET && self.changes.borrow().len() < MAX_CHANGES {
                    self.changes.send_modify(|changes| changes.push(id.into()));
                }
                self.changes.borrow().iter().filter(|changed| *changed == id).count().to_string()
            }
        }
    }

    async fn feed(&self, since: usize) -> String {
        let _ = timeout(QUIET, self.changes.subscribe().wait_for(|changes| changes.len() > since)).await;
        let changes = self.changes.borrow();
        let rows = changes.iter().zip(1..).skip(since).map(|(id, number)| json!({"id": id, "seq": number}));
        rows.chain([json!({"last_seq": changes.len()})]).map(|row| format!("{row}\n")).collect()
    }
}
