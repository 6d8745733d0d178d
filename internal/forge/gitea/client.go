// Package gitea implements package forge for Gitea and Forgejo, which share their API.
package gitea

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/internal/forge/budget"
)

const (
	requestTimeout = time.Minute // a merge runs git while the request waits
	maxResponse    = 32 << 20
	pageSize       = 50 // which a server may cut down
	maxPages       = 200
)

// A Client is one account's way to one repository. It is safe for concurrent use.
type Client struct {
	cfg    config.GitHub
	http   *http.Client
	budget *budget.Budget

	organisations sync.Map // whether each owner, by ID, is one
}

// New returns a client that sends its requests through base.
func New(cfg config.GitHub, base http.RoundTripper, writes *budget.Budget) *Client {
	// A renamed repository redirects. Following that as a browser does would turn a write into a read.
	byHand := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	client := &http.Client{Transport: base, Timeout: requestTimeout, CheckRedirect: byHand}
	return &Client{cfg: cfg, http: client, budget: writes}
}

// Delay implements forge.Site.
func (c *Client) Delay(p forge.Priority) time.Duration { return c.budget.Delay(p) }

// A call is one request. Doing names it in an error.
type call struct {
	doing, method, path string
	body, reply         any
}

// inRepo returns the path of something in the repository.
func (c *Client) inRepo(format string, args ...any) string {
	return "repos/" + c.cfg.Repo + fmt.Sprintf(format, args...)
}

func (c *Client) get(ctx context.Context, doing, path string, reply any) error {
	_, err := c.send(ctx, call{doing, http.MethodGet, path, nil, reply})
	return err
}

// write sends a request once the budget has room for it.
func (c *Client) write(ctx context.Context, p forge.Priority, r call) error {
	if err := c.budget.Spend(ctx, p); err != nil {
		return err
	}
	_, err := c.send(ctx, r)
	return err
}

func (c *Client) send(ctx context.Context, r call) (http.Header, error) {
	resp, err := c.follow(ctx, r)
	if u, ok := errors.AsType[*url.Error](err); ok {
		err = u.Err
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", r.doing, err)
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxResponse+1))
	switch {
	case err != nil:
	case len(body) > maxResponse:
		err = fmt.Errorf("the answer is over %d bytes", maxResponse)
	case resp.StatusCode == http.StatusTooManyRequests:
		err = c.holdOff(resp)
	case resp.StatusCode >= http.StatusMultipleChoices:
		return nil, refusalOf(r.doing, resp.StatusCode, body)
	case r.reply != nil && json.Unmarshal(body, r.reply) != nil:
		err = errors.New("the answer is not that of Gitea's API; check gitea.url")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", r.doing, err)
	}
	return resp.Header, nil
}

// follow sends a request, and again wherever it is redirected on the same host. The token goes to no other.
func (c *Client) follow(ctx context.Context, r call) (*http.Response, error) {
	if until := c.budget.HeldUntil(); time.Now().Before(until) {
		return nil, fmt.Errorf("a rate limit holds until %s UTC", until.UTC().Format(time.TimeOnly))
	}
	var body []byte
	if r.body != nil {
		body, _ = json.Marshal(r.body) //nolint:errchkjson // plain structs
	}
	for target, hops := c.cfg.APIURL+r.path, 0; ; hops++ {
		request, err := http.NewRequestWithContext(ctx, r.method, target, bytes.NewReader(body))
		if err != nil {
			return nil, err
		}
		if token := c.cfg.Token.Current(); token != "" {
			request.Header.Set("Authorization", "token "+token)
		}
		request.Header.Set("Content-Type", "application/json")
		request.Header.Set("User-Agent", "bwaa")
		resp, err := c.http.Do(request)
		if err != nil || resp.StatusCode/100 != 3 {
			return resp, err
		}
		_ = resp.Body.Close()
		next, err := resp.Location()
		if err != nil || hops == 3 || next.Scheme != request.URL.Scheme || next.Host != request.URL.Host {
			return nil, fmt.Errorf("it redirects to %.200q; check gitea.url", resp.Header.Get("Location"))
		}
		target = next.String()
	}
}

// holdOff obeys a rate limit, which a proxy in front of the forge may have.
func (c *Client) holdOff(resp *http.Response) error {
	seconds, _ := strconv.Atoi(resp.Header.Get("Retry-After"))
	c.budget.Hold(time.Now().Add(time.Duration(min(cmp.Or(max(seconds, 0), 60), 3600)) * time.Second))
	return errors.New("a rate limit refused it")
}

var reasons = map[int]error{
	http.StatusUnauthorized:        forge.ErrUnauthorized,
	http.StatusForbidden:           forge.ErrForbidden,
	http.StatusNotFound:            forge.ErrNotFound,
	http.StatusConflict:            forge.ErrConflict,
	http.StatusUnprocessableEntity: forge.ErrInvalid,
	http.StatusLocked:              forge.ErrForbidden, // the repository is archived
	http.StatusBadGateway:          forge.ErrUnavailable,
	http.StatusServiceUnavailable:  forge.ErrUnavailable,
	http.StatusGatewayTimeout:      forge.ErrUnavailable,
}

func refusalOf(doing string, status int, body []byte) *forge.Refusal {
	var answer struct{ Message string }
	_ = json.Unmarshal(body, &answer) // a proxy's page has no message
	message := cmp.Or(clip.Line(answer.Message, 200), http.StatusText(status))
	r := &forge.Refusal{Reason: reasons[status], Text: fmt.Sprintf("%s: Gitea answered %d, %s", doing, status, message)}
	switch {
	case status == http.StatusUnauthorized:
		r.Text += "; gitea.token is wrong or was deleted"
	case status == http.StatusNotFound:
		r.Text += "; it does not exist, or gitea.token's account cannot see it"
	case status == http.StatusForbidden && strings.Contains(message, "scope"):
		r.Text += "; gitea.token needs read:user, write:issue and write:repository"
	}
	return r
}

// pages yields every item of a listing. Path ends in a query.
func pages[T any](ctx context.Context, c *Client, doing, path string) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var none T
		for page, seen := 1, 0; page <= maxPages; page++ {
			var items []T
			at := fmt.Sprintf("%s&limit=%d&page=%d", path, pageSize, page)
			header, err := c.send(ctx, call{doing, http.MethodGet, at, nil, &items})
			if err != nil {
				yield(none, err)
				return
			}
			for _, item := range items {
				if !yield(item, nil) {
					return
				}
			}
			total, err := strconv.Atoi(header.Get("X-Total-Count"))
			if seen += len(items); len(items) == 0 || err == nil && seen >= total {
				return
			}
		}
		yield(none, fmt.Errorf("%s: %w", doing, forge.ErrTooMany))
	}
}
