package announce

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/dghubble/oauth1"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/config"
)

const requestTimeout = 30 * time.Second

// Services returns the services that the config names.
func Services(cfg config.Announce) (list []Service) {
	if m := cfg.Mastodon; m != nil {
		list = append(list, mastodon{m})
	}
	if c := cfg.X; c != nil {
		app := oauth1.NewConfig(c.APIKey.Value(), c.APISecret.Value())
		token := oauth1.NewToken(c.AccessToken.Value(), c.AccessSecret.Value())
		list = append(list, x{c.APIURL, app.Client(context.Background(), token)})
	}
	return list
}

type mastodon struct{ cfg *config.Mastodon }

func (mastodon) Name() string { return "mastodon" }

func (m mastodon) Publish(ctx context.Context, e Event) error {
	// The key holds for an hour, which is as long as an event is tried.
	header := http.Header{"Authorization": {"Bearer " + m.cfg.Token.Value()}, "Idempotency-Key": {e.ID}}
	return post(ctx, http.DefaultClient, strings.TrimSuffix(m.cfg.URL, "/")+"/api/v1/statuses", header, struct {
		Status string `json:"status"`
	}{e.Text})
}

type x struct {
	url    string
	client *http.Client
}

func (x) Name() string { return "x" }

func (s x) Publish(ctx context.Context, e Event) error {
	// X has no idempotency key, but refuses a text that the account has just posted. It
	// also charges more for a text with a link, which it would see in "acme/bot.io".
	text := strings.ReplaceAll(strings.TrimSuffix(e.Text, "."), ".", "\u2024") + "."
	err := post(ctx, s.client, strings.TrimSuffix(s.url, "/")+"/2/tweets", http.Header{}, struct {
		Text string `json:"text"`
	}{text})
	if err != nil && strings.Contains(err.Error(), "duplicate content") {
		return nil
	}
	return err
}

func post(ctx context.Context, client *http.Client, url string, header http.Header, payload any) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	body, err := json.Marshal(payload)
	if err != nil {
		return err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, url, bytes.NewReader(body))
	if err != nil {
		return err
	}
	req.Header = header
	req.Header.Set("Content-Type", "application/json")
	resp, err := client.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	answer, _ := io.ReadAll(io.LimitReader(resp.Body, 4<<10))
	failure := fmt.Errorf("it answered %d: %s", resp.StatusCode, clip.Line(string(answer), 200))
	switch status := resp.StatusCode; {
	case status < http.StatusMultipleChoices:
		return nil
	case status == http.StatusTooManyRequests:
		return &LaterError{min(untilReset(resp.Header), staleAfter)}
	case status == http.StatusBadRequest || status == http.StatusUnprocessableEntity:
		return fmt.Errorf("%w: %w", ErrRejected, failure)
	}
	return failure
}

// untilReset reads X's epoch seconds, or Mastodon's timestamp.
func untilReset(h http.Header) time.Duration {
	if seconds, err := strconv.ParseInt(h.Get("X-Rate-Limit-Reset"), 10, 64); err == nil {
		return time.Until(time.Unix(seconds, 0))
	}
	if at, err := time.Parse(time.RFC3339, h.Get("X-Ratelimit-Reset")); err == nil {
		return time.Until(at)
	}
	return time.Minute
}
