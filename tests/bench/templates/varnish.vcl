vcl 4.1;

backend app {
    .host = "127.0.0.1";
    .port = "@APP_PORT@";
}

sub vcl_backend_response {
    # Hit-for-pass is cheaper than the built-in hit-for-miss, which makes a new object for each request.
    if (beresp.http.Cache-Control ~ "private") {
        return (pass(1h));
    }
}
