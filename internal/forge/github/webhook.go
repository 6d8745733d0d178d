package github

import (
	"encoding/json"
	"errors"
	"io"
	"mime"
	"net/http"
	"net/url"
	"strings"

	gh "github.com/google/go-github/v60/github"
)

// MaxWebhook is the largest delivery that is read. GitHub sends up to 25 MB, for huge
// pushes, and polling catches those.
const MaxWebhook = 5 << 20

// The reasons for which a delivery is refused.
var (
	ErrUnsigned = errors.New("the X-Hub-Signature-256 header is missing or wrong; " +
		"set the same secret in GitHub and in github.webhook_secret")
	ErrTooLarge  = errors.New("the delivery is larger than 5 MiB")
	ErrMalformed = errors.New("the delivery is not a JSON object, or a form with one as its payload")
)

// A Hint is all that is taken from a delivery: that there may be something to see.
type Hint struct {
	Look bool
	PR   int // 0 if it is about no pull request
}

// ReadWebhook checks a delivery's signature, and returns what it hints at.
func (c *Client) ReadWebhook(r *http.Request, secret string) (Hint, error) {
	return ReadWebhook(r, secret, *c.repo.Load())
}

// ReadWebhook is that for the repository with the given OWNER/NAME.
func ReadWebhook(r *http.Request, secret, repo string) (Hint, error) {
	signature := r.Header.Get(gh.SHA256SignatureHeader)
	body, err := io.ReadAll(io.LimitReader(r.Body, MaxWebhook+1))
	switch {
	case err != nil:
		return Hint{}, ErrMalformed
	case len(body) > MaxWebhook:
		return Hint{}, ErrTooLarge
	case secret == "" || !strings.HasPrefix(signature, "sha256="): // go-github would let both pass
		return Hint{}, ErrUnsigned
	case gh.ValidateSignature(signature, body, []byte(secret)) != nil:
		return Hint{}, ErrUnsigned
	}
	kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	if kind == "application/x-www-form-urlencoded" {
		if form, err := url.ParseQuery(string(body)); err == nil && form.Has("payload") {
			body = []byte(form.Get("payload"))
		}
	}
	kind = gh.WebHookType(r)
	if kind != "pull_request" && kind != "issue_comment" && kind != "push" { // others use the same names otherwise
		if json.Unmarshal(body, &struct{}{}) != nil {
			return Hint{}, ErrMalformed
		}
		return Hint{}, nil
	}
	var event struct {
		Repository struct {
			FullName string `json:"full_name"`
		}
		PullRequest struct{ Number int } `json:"pull_request"`
		Issue       struct {
			Number      int
			PullRequest *struct{} `json:"pull_request"`
		}
	}
	if json.Unmarshal(body, &event) != nil {
		return Hint{}, ErrMalformed
	}
	ours := strings.EqualFold(event.Repository.FullName, repo)
	switch kind {
	case "pull_request":
		return Hint{ours, event.PullRequest.Number}, nil
	case "issue_comment": // not for the channels' own chatter
		return Hint{ours && event.Issue.PullRequest != nil, event.Issue.Number}, nil
	}
	return Hint{Look: ours}, nil
}
