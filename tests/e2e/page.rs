//! How the page's files are served. What the page does is tested in a browser, from `web/test`.

use reqwest::Method;

use crate::harness::{Server, project_file};

async fn get(server: &Server, path: &str, headers: &[(&str, &str)]) -> reqwest::Response {
    let client = headers.iter().fold(server.user("reader"), |client, (name, value)| client.with(name, value));
    client.request(Method::GET, path).send().await.unwrap()
}

/// The files that the page names, relative to it.
fn assets() -> Vec<String> {
    let page = String::from_utf8(project_file("web/dist/index.html")).unwrap();
    let named = page.split('"').filter_map(|text| text.strip_prefix("./"));
    named.map(str::to_owned).collect()
}

#[tokio::test]
async fn the_page_comes_with_a_strict_policy_and_is_revalidated() {
    let server = Server::start("").await;
    let page = get(&server, "/", &[]).await;
    let headers = page.headers().clone();
    assert_eq!(page.bytes().await.unwrap(), project_file("web/dist/index.html"));
    assert_eq!(headers["content-type"], "text/html");
    assert_eq!(headers["cache-control"], "no-cache");
    let policy = headers["content-security-policy"].to_str().unwrap();
    assert!(
        policy.starts_with("default-src 'none';") && policy.contains("frame-ancestors 'none'"),
        "{policy}"
    );
    assert!(!policy.contains("unsafe") && !policy.contains('*'), "{policy}");

    let tag = headers["etag"].to_str().unwrap();
    assert_eq!(get(&server, "/", &[("if-none-match", tag)]).await.status(), 304);
    assert_eq!(get(&server, "/", &[("if-none-match", "\"older\"")]).await.status(), 200);
}

#[tokio::test]
async fn every_asset_is_served_and_may_be_kept() {
    let server = Server::start("").await;
    assert_eq!(assets().len(), 3, "an icon, a script and a style sheet");
    for path in assets() {
        let asset = get(&server, &format!("/{path}"), &[]).await;
        assert!(asset.headers()["cache-control"].to_str().unwrap().contains("immutable"));
        assert_eq!(asset.bytes().await.unwrap(), project_file(&format!("web/dist/{path}")));
    }
    let missing = get(&server, "/assets/missing.js", &[]).await;
    assert_eq!(missing.status(), 404);
    assert_eq!(missing.headers()["cache-control"], "no-store");
}

#[tokio::test]
async fn a_script_is_compressed_only_for_a_client_that_takes_gzip() {
    let server = Server::start("").await;
    let script = assets().into_iter().find(|path| path.ends_with(".js")).unwrap();
    for (accepted, suffix) in [("br, gzip;q=0.5", ".gz"), ("gzip", ".gz"), ("gzip; q=0", ""), ("br", "")] {
        let answer = get(&server, &format!("/{script}"), &[("accept-encoding", accepted)]).await;
        assert_eq!(answer.headers().contains_key("content-encoding"), suffix == ".gz", "{accepted}");
        assert!(answer.headers()["content-type"].to_str().unwrap().ends_with("javascript"));
        assert_eq!(answer.bytes().await.unwrap(), project_file(&format!("web/dist/{script}{suffix}")));
    }
}
