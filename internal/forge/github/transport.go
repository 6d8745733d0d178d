package github

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/forge/budget"
)

const (
	requestTimeout = 30 * time.Second
	maxResponse    = 32 << 20
	cachedHeader   = "Bwaa-Cached" // marks a body that came from the cache
)

// transport sits below go-github, which has no timeout and no cache, and does not know a
// 429 for a rate limit.
type transport struct {
	base   http.RoundTripper
	api    *url.URL
	token  string
	budget *budget.Budget

	turn    chan struct{} // held for the length of a request; it guards the rest
	cache   *cache
	strikes int // rate limits in a row that named no time
}

// A LimitError stands for a request that a rate limit refused, or would have.
type LimitError struct{ Until time.Time }

func (e *LimitError) Error() string {
	return "GitHub's rate limit holds until " + e.Until.UTC().Format(time.TimeOnly) + " UTC"
}

func (t *transport) RoundTrip(req *http.Request) (*http.Response, error) {
	select {
	case t.turn <- struct{}{}:
		defer func() { <-t.turn }()
	case <-req.Context().Done():
		return nil, req.Context().Err()
	}
	if until := t.budget.HeldUntil(); time.Now().Before(until) {
		return nil, &LimitError{until}
	}
	ctx, cancel := context.WithTimeout(req.Context(), requestTimeout)
	defer cancel()
	req = req.Clone(ctx)
	if req.URL.Scheme == t.api.Scheme && req.URL.Host == t.api.Host { // not wherever a redirect points
		req.Header.Set("Authorization", "Bearer "+t.token)
	}
	key := req.URL.String()
	var cached *entry
	if req.Method == http.MethodGet {
		if cached = t.cache.get(key); cached != nil {
			req.Header.Set("If-None-Match", cached.etag)
		}
	}
	resp, err := t.base.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxResponse+1))
	switch {
	case err != nil:
		return nil, err
	case len(body) > maxResponse:
		return nil, fmt.Errorf("GitHub's answer is over %d bytes", maxResponse)
	}
	if err := t.obey(resp, body); err != nil {
		return nil, err
	}
	etag := resp.Header.Get("Etag")
	reusable := req.Method == http.MethodGet && etag != "" && !req.URL.Query().Has("since")
	switch {
	case resp.StatusCode == http.StatusNotModified && cached != nil:
		resp.StatusCode, body = http.StatusOK, cached.body()
		resp.Header.Set(cachedHeader, "1")
		if resp.Header.Get("Link") == "" {
			resp.Header.Set("Link", cached.link)
		}
	case resp.StatusCode == http.StatusOK && reusable:
		t.cache.put(key, etag, resp.Header.Get("Link"), body)
	}
	resp.Body = io.NopCloser(bytes.NewReader(body))
	return resp, nil
}

// obey holds all requests for as long as a response says, and returns an error if the
// response is itself a refusal for that reason.
func (t *transport) obey(resp *http.Response, body []byte) error {
	header := resp.Header
	spent := header.Get("X-Ratelimit-Remaining") == "0"
	after, afterErr := strconv.Atoi(header.Get("Retry-After"))
	limited := resp.StatusCode == http.StatusTooManyRequests ||
		resp.StatusCode == http.StatusForbidden && (spent || afterErr == nil || mentionsLimit(body))
	reset, resetErr := strconv.ParseInt(header.Get("X-Ratelimit-Reset"), 10, 64)
	var wait time.Duration
	switch {
	case limited && afterErr == nil:
		wait = time.Duration(min(after, 86400)) * time.Second
	case spent && resetErr == nil:
		now, err := http.ParseTime(header.Get("Date")) // GitHub's clock, which this host's may not match
		if err != nil {
			now = time.Now()
		}
		wait = min(time.Unix(reset, 0).Sub(now)+time.Second, 2*time.Hour)
	case limited:
		wait = time.Minute << min(t.strikes, 6)
		t.strikes++
	case resp.Request != nil && resp.Request.Method != http.MethodGet:
		t.strikes = 0 // a read that works says nothing of the limit on writes
	}
	// Otherwise go-github would make up refusals of its own, by this host's clock.
	header.Del("X-Ratelimit-Reset")
	if !limited && wait <= 0 {
		return nil
	}
	until := time.Now().Add(max(wait, time.Second))
	t.budget.Hold(until)
	if limited {
		return &LimitError{until}
	}
	return nil
}

func mentionsLimit(body []byte) bool {
	text := strings.ToLower(string(body))
	return strings.Contains(text, "rate limit") ||
		strings.Contains(text, "rate-limit") || strings.Contains(text, "abuse")
}
