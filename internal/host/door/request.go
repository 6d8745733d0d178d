package door

import (
	"bufio"
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// maxFields bounds the names in a request's headers, each of which costs far more memory than it took to send.
const maxFields = 256

// objection returns the status with which a request is turned down, or 0.
func objection(r *http.Request) int {
	switch {
	case r.Method == http.MethodConnect:
		return http.StatusMethodNotAllowed
	case len(r.Header) > maxFields:
		return http.StatusRequestHeaderFieldsTooLarge
	case !httpguts.ValidHeaderFieldName(r.Method), strings.Contains(r.RequestURI, " "),
		!httpguts.ValidHostHeader(r.Host), targetOf(r) == "":
		return http.StatusBadRequest // HTTP/2 lets through what would be another request line in HTTP/1.1
	}
	return 0
}

// targetOf returns the path and the query byte for byte, as a signature over them needs, or "" if there is no path.
func targetOf(r *http.Request) string {
	if strings.HasPrefix(r.RequestURI, "/") || r.RequestURI == "*" {
		return r.RequestURI
	}
	if r.URL.Host == "" {
		return ""
	}
	_, rest, _ := strings.Cut(r.RequestURI, "://")
	if end := strings.IndexAny(rest, "/?"); end >= 0 {
		return "/" + strings.TrimPrefix(rest[end:], "/")
	}
	return "/"
}

// writeHead writes the request line and the headers, with a framing of the door's own. Errors show when w is flushed.
// Request.Write would escape some targets anew, and takes longer.
func writeHead(w *bufio.Writer, r *http.Request) {
	writeAll(w, r.Method, " ", targetOf(r), " HTTP/1.1\r\nHost: ", cmp.Or(r.Host, "localhost"), "\r\n")
	switch {
	case r.ContentLength < 0:
		writeAll(w, "Transfer-Encoding: chunked\r\n")
		if len(r.Trailer) > 0 {
			writeAll(w, "Trailer: ", strings.Join(slices.Sorted(maps.Keys(r.Trailer)), ", "), "\r\n")
		}
	case r.ContentLength > 0, r.Header["Content-Length"] != nil,
		r.Method == http.MethodPost, r.Method == http.MethodPut, r.Method == http.MethodPatch:
		writeAll(w, "Content-Length: ", strconv.FormatInt(r.ContentLength, 10), "\r\n")
	}
	writeFields(w, r.Header)
}

// writeFields ends a head or a chunked body. The server has seen to it that no field holds a line break.
func writeFields(w *bufio.Writer, fields http.Header) {
	for name, values := range fields {
		if name == "Host" || name == "Content-Length" {
			continue
		}
		for _, value := range values {
			writeAll(w, name, ": ", value, "\r\n")
		}
	}
	writeAll(w, "\r\n")
}

func writeAll(w *bufio.Writer, parts ...string) {
	for _, part := range parts {
		_, _ = w.WriteString(part)
	}
}
