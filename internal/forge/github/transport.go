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

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/config"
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
	access *config.GitHub
	budget *budget.Budget

	turn    chan struct{} // held for the length of a request; it guards the rest
	cache   *cache
	version int // which of the versions is in use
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
	if req.URL.Scheme != t.api.Scheme || req.URL.Host != t.api.Host { // the token goes not wherever a redirect points
		resp, _, err := t.send(req, "")
		return resp, err
	}
	token, err := t.access.TokenVia(req.Context(), t.base, "")
	if err != nil {
		return nil, err
	}
	resp, err := t.negotiate(req, token)
	if err != nil || resp.StatusCode != http.StatusUnauthorized {
		return resp, err
	}
	fresh, err := t.access.TokenVia(req.Context(), t.base, token)
	switch {
	case err != nil:
		return nil, err
	case fresh == token:
		return resp, nil
	}
	return t.negotiate(req, fresh)
}

// negotiate sends a request, and once more with the other version of the API if GitHub refuses the first.
func (t *transport) negotiate(req *http.Request, token string) (*http.Response, error) {
	var answer string
	for range versions {
		resp, body, err := t.send(req, token)
		if err != nil || !refusesVersion(resp.StatusCode, body) {
			return resp, err
		}
		answer = fmt.Sprintf("%d, %s", resp.StatusCode, clip.Line(string(body), 200))
		t.version, t.cache = 1-t.version, newCache()
	}
	return nil, &VersionError{answer}
}

// send makes one exchange, and returns the answer with its body already read.
func (t *transport) send(req *http.Request, token string) (_ *http.Response, _ []byte, err error) {
	ctx, cancel := context.WithTimeout(req.Context(), requestTimeout)
	defer cancel()
	if req = req.Clone(ctx); req.GetBody != nil { // it may have been sent before
		if req.Body, err = req.GetBody(); err != nil {
			return nil, nil, err
		}
	}
	if req.Header.Set(versionHeader, versions[t.version]); token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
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
		return nil, nil, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxResponse+1))
	switch {
	case err != nil:
		return nil, nil, err
	case len(body) > maxResponse:
		return nil, nil, fmt.Errorf("GitHub's answer is over %d bytes", maxResponse)
	}
	if err := t.obey(resp, body); err != nil {
		return nil, nil, err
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
	return resp, body, nil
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
