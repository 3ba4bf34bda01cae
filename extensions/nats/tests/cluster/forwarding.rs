//! Requests that travel between two nodes together, and their answers.

use std::sync::Arc;

use ensue::adapter::async_trait;
use ensue_nats::__private::{Cluster, Node};
use ensue_nats::NatsCluster;
use futures_util::future::join_all;
use tokio::sync::SetOnce;

use crate::support::{Site, until};

/// Answers with the command reversed.
#[derive(Default)]
struct Mirror {
    is_released: SetOnce<()>,
}

#[async_trait]
impl Node for Mirror {
    async fn run(&self, command: &[u8]) -> Vec<u8> {
        assert!(command != b"panic", "as asked");
        if command == b"slow" {
            self.is_released.wait().await;
        }
        command.iter().rev().copied().collect()
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn each_command_gets_its_own_answer_whatever_its_neighbours_do() {
    let (site, mirror) = (Site::new(), Arc::new(Mirror::default()));
    let coordinator = NatsCluster::connect(&site.url("a")).await.unwrap();
    coordinator.serve(mirror.clone()).await.unwrap();
    let guest = NatsCluster::connect(&site.url("guest")).await.unwrap();
    until("the coordinator", async || guest.forward(0, b"").await.unwrap()).await;

    let quick = async {
        // More than one bundle holds, among them an empty one and one larger than a message.
        let mut commands: Vec<_> = (0..600).map(|number| format!("command {number}").into_bytes()).collect();
        (commands[7], commands[300]) = (Vec::new(), b"large".repeat(300_000));
        let answers = join_all(commands.iter().map(|command| guest.forward(0, command))).await;
        for (mut command, answer) in commands.into_iter().zip(answers) {
            command.reverse();
            assert!(answer.unwrap() == Some(command));
        }
        mirror.is_released.set(()).unwrap();
    };
    let (slow, panicked, ()) = tokio::join!(guest.forward(0, b"slow"), guest.forward(0, b"panic"), quick);
    assert_eq!(slow.unwrap().unwrap(), b"wols");
    assert_eq!(panicked.unwrap_err().kind(), ensue::adapter::StoreErrorKind::OutcomeUnknown);
}
