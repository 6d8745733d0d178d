// Package mocksocial is as much of X and Mastodon as an announcement meets.
package mocksocial

import (
	"crypto/hmac"
	"crypto/sha1" //nolint:gosec // OAuth 1.0a signs with it
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"
)

// The credentials that the mock accepts.
const (
	MastodonToken = "mock-mastodon-token"
	XAPIKey       = "mock-x-api-key"
	XAPISecret    = "mock-x-api-secret"
	XAccessToken  = "mock-x-access-token"
	XAccessSecret = "mock-x-access-secret"
)

// A Server is one account on each service. The zero Server is ready.
type Server struct {
	mu     sync.Mutex
	tweets []string
	toots  []string
	keys   []string // of the toots
}

// Posts returns what has been posted to X and to Mastodon.
func (s *Server) Posts() (tweets, toots []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.tweets), slices.Clone(s.toots)
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var body struct{ Text, Status string }
	_ = json.NewDecoder(http.MaxBytesReader(w, r.Body, 1<<20)).Decode(&body) // an empty text is refused below
	s.mu.Lock()
	defer s.mu.Unlock()
	status, answer := http.StatusNotFound, `{"error":"Not Found"}`
	switch r.Method + " " + r.URL.Path {
	case "POST /2/tweets":
		status, answer = s.tweet(r, body.Text)
	case "POST /api/v1/statuses":
		status, answer = s.toot(r, body.Status)
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	fmt.Fprintln(w, answer)
}

func (s *Server) tweet(r *http.Request, text string) (int, string) {
	switch {
	case !signed(r):
		return http.StatusUnauthorized, `{"title":"Unauthorized","status":401}`
	case text == "" || utf8.RuneCountInString(text) > 280:
		return http.StatusBadRequest, `{"title":"Invalid Request"}`
	case slices.Contains(s.tweets, text):
		return http.StatusForbidden, `{"detail":"You are not allowed to create a Tweet ` +
			`with duplicate content.","status":403}`
	}
	s.tweets = append(s.tweets, text)
	return http.StatusCreated, fmt.Sprintf(`{"data":{"id":"%d"}}`, len(s.tweets))
}

// signed checks a request's OAuth 1.0a signature, by RFC 5849.
func signed(r *http.Request) bool {
	params := url.Values{}
	for pair := range strings.SplitSeq(strings.TrimPrefix(r.Header.Get("Authorization"), "OAuth "), ",") {
		name, quoted, _ := strings.Cut(strings.TrimSpace(pair), "=")
		value, _ := url.QueryUnescape(strings.Trim(quoted, `"`))
		params.Set(name, value)
	}
	given := params.Get("oauth_signature")
	params.Del("oauth_signature")
	mac := hmac.New(sha1.New, []byte(XAPISecret+"&"+XAccessSecret))
	fmt.Fprintf(mac, "%s&%s&%s", r.Method,
		url.QueryEscape("http://"+r.Host+r.URL.Path), url.QueryEscape(params.Encode()))
	return params.Get("oauth_consumer_key") == XAPIKey && params.Get("oauth_token") == XAccessToken &&
		given == base64.StdEncoding.EncodeToString(mac.Sum(nil))
}

func (s *Server) toot(r *http.Request, text string) (int, string) {
	key := r.Header.Get("Idempotency-Key")
	switch {
	case r.Header.Get("Authorization") != "Bearer "+MastodonToken:
		return http.StatusUnauthorized, `{"error":"The access token is invalid"}`
	case text == "" || utf8.RuneCountInString(text) > 500:
		return http.StatusUnprocessableEntity, `{"error":"Validation failed"}`
	case key == "" || !slices.Contains(s.keys, key):
		s.toots, s.keys = append(s.toots, text), append(s.keys, key)
	}
	return http.StatusOK, fmt.Sprintf(`{"id":"%d"}`, slices.Index(s.keys, key)+1)
}
