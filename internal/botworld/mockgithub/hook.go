package mockgithub

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"net/http"
	"time"

	gh "github.com/google/go-github/v60/github"
)

type hook struct{ url, secret string }

// SetWebhook has events delivered to url. As on GitHub, each is sent once, in no order.
func (s *Server) SetWebhook(url, secret string) { s.change(func() { s.hook = &hook{url, secret} }) }

// Pushed sends the event for a push to the default branch.
func (s *Server) Pushed() {
	s.change(func() {
		s.deliver("push",
			&gh.PushEvent{
				Ref:  new("refs/heads/" + s.branch),
				Repo: &gh.PushEventRepository{ID: new(int64(repoID)), FullName: &s.name},
			})
	})
}

func (s *Server) pullEvent(i *issue, action string) {
	s.deliver("pull_request",
		&gh.PullRequestEvent{Action: &action, Number: &i.number, PullRequest: s.pullJSON(i), Repo: s.repoJSON()})
}

// Sign returns the X-Hub-Signature-256 of a body.
func Sign(secret string, body []byte) string {
	mac := hmac.New(sha256.New, []byte(secret))
	mac.Write(body)
	return "sha256=" + hex.EncodeToString(mac.Sum(nil))
}

var courier = &http.Client{Timeout: 10 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}

func (s *Server) deliver(event string, payload any) {
	if s.hook == nil {
		return
	}
	body, _ := json.Marshal(payload) // plain data
	req, err := http.NewRequestWithContext(context.Background(), http.MethodPost, s.hook.url, bytes.NewReader(body))
	if err != nil {
		return
	}
	req.Header = http.Header{
		"Content-Type": {"application/json"}, "X-Github-Event": {event}, "X-Github-Delivery": {rand.Text()},
		"X-Hub-Signature-256": {Sign(s.hook.secret, body)},
	}
	go func() {
		if resp, err := courier.Do(req); err == nil {
			_ = resp.Body.Close()
		}
	}()
}
