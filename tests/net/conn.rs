//! The `webrtc-util` feature.

use std::sync::Arc;

use rtp_playout::net::Receiver;
use tokio::sync::Mutex;
use webrtc_util::Conn;
use webrtc_util::conn::conn_pipe::pipe;
use webrtc_util::vnet::net::{Net, NetConfig};
use webrtc_util::vnet::router::{Router, RouterConfig};

use crate::wire::play_out;
use crate::{PACKET, assert_plays, buffer, ms, packet, tone};

type SharedConn = Arc<dyn Conn + Send + Sync>;

/// A socket works only as long as its host is kept.
async fn attach(router: &Arc<Mutex<Router>>, ip: &str) -> (SharedConn, Net) {
    let net = Net::new(Some(NetConfig { static_ips: vec![ip.into()], ..NetConfig::default() }));
    let card = net.get_nic().unwrap();
    router.lock().await.add_net(Arc::clone(&card)).await.unwrap();
    card.lock().await.set_router(Arc::clone(router)).await.unwrap();
    (net.bind((ip.parse::<std::net::IpAddr>().unwrap(), 5004).into()).await.unwrap(), net)
}

fn talk(conn: SharedConn) {
    tokio::spawn(async move {
        let mut ticks = tokio::time::interval(PACKET);
        for index in 0..50 {
            ticks.tick().await;
            conn.send(&packet(1, index)).await.unwrap();
        }
    });
}

#[tokio::test(start_paused = true)]
async fn a_call_crosses_a_virtual_network_that_drops_a_packet() {
    let config = RouterConfig { cidr: "192.0.2.0/24".into(), ..RouterConfig::default() };
    let router = Arc::new(Mutex::new(Router::new(config).unwrap()));
    let ((near, _near_host), (far, _far_host)) =
        (attach(&router, "192.0.2.1").await, attach(&router, "192.0.2.2").await);
    router.lock().await.add_chunk_filter(Box::new(|chunk| chunk.user_data() != packet(1, 40))).await;
    router.lock().await.start().await.unwrap();
    far.connect(near.local_addr().unwrap()).await.unwrap();

    let mut receiver = Receiver::new(near, buffer()).with_idle_timeout(ms(500));
    talk(Arc::clone(&far));
    assert_plays(&play_out(&mut receiver).await, &tone(1, 0..39));
    let stats = receiver.stats();
    assert_eq!((stats.packets.played, stats.packets.lost, stats.audio.concealed()), (49, 1, PACKET));
    assert_eq!(receiver.peer(), far.local_addr().ok());
}

#[tokio::test(start_paused = true)]
async fn a_conn_without_addresses_works_and_its_end_ends_the_stream() {
    let (near, far) = pipe();
    let mut receiver = Receiver::new(Arc::new(near) as SharedConn, buffer());
    talk(Arc::new(far));
    assert_plays(&play_out(&mut receiver).await, &tone(1, 0..50));
}
