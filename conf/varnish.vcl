# Varnish 6 or later, before Matinee or before the HAProxy of haproxy.cfg. docs/scaling.md explains the whole.
# Matinee says how long each reply may be kept, and marks those of private streams, which are never kept.
vcl 4.1;

backend origin {
    .host = "127.0.0.1:8000";
    # Matinee may hold a request until the segment that it asks for is there.
    .first_byte_timeout = 45s;
}

sub vcl_recv {
    # Playlists, manifests and segments.
    if ((req.method == "GET" || req.method == "HEAD") &&
        req.url ~ "^[^?]*(\.m3u8|\.mpd|~\w+\.(init\.|[0-9]+-)[0-9a-f]{16}(\.[0-9]+)?\.(ts|m4s|mp4|vtt))(\?|$)") {
        # Some players report on themselves in the query, which would make every request a miss.
        set req.url = regsub(regsub(req.url, "([?&])CMCD=[^&]*&?", "\1"), "[?&]$", "");
        # Cookies and credentials change no public reply.
        return (hash);
    }
    # Everything else may be endless, as HTTP-FLV is.
    return (pipe);
}

sub vcl_backend_response {
    # A stale playlist stalls its players.
    set beresp.grace = 0s;
    # A reply that a dying twin cuts short is fetched again, and never passed on.
    set beresp.do_stream = false;
}

sub vcl_backend_error {
    if (bereq.retries < 2) {
        return (retry);
    }
}
