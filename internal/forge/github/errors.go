package github

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	gh "github.com/google/go-github/v60/github"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/base/githubapp"
	"github.com/bwaa-net/bwaa/internal/forge"
)

var reasons = map[int]error{
	http.StatusUnauthorized:        forge.ErrUnauthorized,
	http.StatusForbidden:           forge.ErrForbidden,
	http.StatusNotFound:            forge.ErrNotFound,
	http.StatusConflict:            forge.ErrConflict,
	http.StatusGone:                forge.ErrGone,
	http.StatusUnprocessableEntity: forge.ErrInvalid,
	http.StatusServiceUnavailable:  forge.ErrUnavailable,
}

// explain rewords an error from go-github for an operator. Needs is the permission that the request takes.
func explain(err error, doing, needs string) error {
	if err == nil {
		return nil
	}
	if answer, ok := errors.AsType[*gh.ErrorResponse](err); ok {
		return refusalOf(answer, doing, needs)
	}
	if refusal, ok := errors.AsType[*githubapp.Refusal](err); ok { // even its 404 says nothing of what was asked for
		return &forge.Refusal{Reason: forge.ErrUnauthorized, Text: doing + ": " + refusal.Error()}
	}
	if u, ok := errors.AsType[*url.Error](err); ok {
		err = u.Err
	}
	return fmt.Errorf("%s: %w", doing, err)
}

func refusalOf(answer *gh.ErrorResponse, doing, needs string) *forge.Refusal {
	status := answer.Response.StatusCode
	message := clip.Line(answer.Message, 200)
	for _, detail := range answer.Errors {
		message += "; " + clip.Line(detail.Message, 200)
	}
	if accepted := answer.Response.Header.Get("X-Accepted-Github-Permissions"); accepted != "" {
		needs += " (" + clip.Line(accepted, 100) + ")"
	}
	r := &forge.Refusal{
		Reason: reasons[status],
		Text:   fmt.Sprintf("%s: GitHub answered %d, %s", doing, status, cmp.Or(message, http.StatusText(status))),
	}
	holder, orScope := "github.token", " or the classic scope repo"
	if req := answer.Response.Request; req != nil && strings.HasPrefix(req.Header.Get("Authorization"), "Bearer ghs_") {
		holder, orScope = "the App's token", ""
	}
	switch status {
	case http.StatusUnauthorized:
		r.Text += "; " + holder + " is wrong or has expired"
	case http.StatusNotFound:
		r.Text += "; it does not exist, or " + holder + " lacks " + needs + orScope
	case http.StatusForbidden:
		if strings.Contains(message, "2500 comments") || strings.Contains(message, "is locked") {
			r.Reason = forge.ErrLocked
		} else {
			r.Text += "; " + holder + " needs " + needs + strings.Replace(orScope, " or", ", or", 1)
		}
	}
	return r
}
