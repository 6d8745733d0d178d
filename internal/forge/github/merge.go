package github

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	gh "github.com/google/go-github/v60/github"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/netcache"
)

// mergePolls is for how many seconds a merge in the background is watched, before it counts as queued.
const mergePolls = 20

type mergeRequest struct {
	SHA     netcache.Head     `json:"sha"`
	Method  forge.MergeMethod `json:"merge_method,omitempty"`
	Message string            `json:"commit_message,omitempty"`
}

// A mergeResult is how a merge in the background stands.
type mergeResult struct {
	Status  string
	Details struct{ Message, UUID string }
}

// Merge implements forge.Pulls.
func (c *Client) Merge(ctx context.Context, ref netcache.PullRef, method forge.MergeMethod, message string) error {
	pr, err := c.candidate(ctx, ref)
	if err != nil {
		return err
	}
	req := mergeRequest{ref.Head, method, message}
	err = c.merge(ctx, ref.PR, pr.rules, req)
	// Only by this refusal does a writer learn that classic protection asks for a linear history.
	linear := forge.Refused(err) && strings.Contains(strings.ToLower(err.Error()), "merge commits")
	if pr.rules.forbid(mergeCommit); !linear || method != mergeCommit || len(pr.rules.methods) == 0 {
		return err
	}
	if req.Method = pr.rules.methods[0]; req.Method == forge.Squash {
		people, err := c.CoAuthors(ctx, ref.PR)
		if err != nil {
			return err
		}
		req.Message = forge.Credit(message, people)
	}
	return c.merge(ctx, ref.PR, pr.rules, req)
}

// merge uses the background route on a branch with rules. Unlike the direct one it overrides none,
// and it finds a merge queue, which classic protection does not show. Older servers lack it.
func (c *Client) merge(ctx context.Context, number int, r rules, req mergeRequest) error {
	path := c.inRepo(fmt.Sprintf("/pulls/%d/merge", number))
	if r.queue {
		req = mergeRequest{SHA: req.SHA} // the queue has its own method
	}
	if r.guarded {
		var result mergeResult
		switch err := c.putMerge(ctx, path+"-async", req, &result); {
		case err == nil:
			return c.awaitMerge(ctx, path+"-async/", result)
		case errors.Is(err, forge.ErrConflict): // an earlier request is still pending
			return forge.ErrQueued
		case !forge.Missing(err):
			return err
		case r.queue:
			return &forge.Refusal{Text: "this server cannot add a pull request to the merge queue for bwaa"}
		}
	}
	return c.putMerge(ctx, path, req, &mergeResult{})
}

func (c *Client) putMerge(ctx context.Context, path string, body mergeRequest, result *mergeResult) error {
	return c.write(ctx, forge.Urgent, "merging", "Contents: write", func(_, _ string) error {
		req, err := c.api.NewRequest(http.MethodPut, path, body)
		if err != nil {
			return err
		}
		_, err = c.api.Do(ctx, req, result)
		if accepted, ok := errors.AsType[*gh.AcceptedError](err); ok {
			return json.Unmarshal(accepted.Raw, result)
		}
		return err
	})
}

func (c *Client) awaitMerge(ctx context.Context, path string, result mergeResult) error {
	path += url.PathEscape(result.Details.UUID)
	for i := 0; i < mergePolls && result.Status == "pending" && retry.Sleep(ctx, time.Second); i++ {
		if _, err := c.get(ctx, path, &result); err != nil {
			break // it may yet be merged
		}
	}
	switch result.Status {
	case "merged":
		return nil
	case "failed":
		return &forge.Refusal{Text: "merging: " + strings.TrimSuffix(clip.Line(result.Details.Message, 200), ".")}
	}
	return forge.ErrQueued
}

// CoAuthors implements forge.Pulls. GitHub lists a pull request's first 250 commits.
func (c *Client) CoAuthors(ctx context.Context, number int) (people []string, _ error) {
	type item struct {
		Commit struct {
			Author  struct{ Name, Email string }
			Message string
		}
	}
	for item, err := range listing[item](ctx, c, c.inRepo(fmt.Sprintf("/pulls/%d/commits", number))) {
		if err != nil {
			return nil, explain(err, "reading a pull request's commits", "Pull requests: read")
		}
		people = append(people, item.Commit.Author.Name+" <"+item.Commit.Author.Email+">")
		people = append(people, forge.CoAuthorsIn(item.Commit.Message)...)
	}
	return people, nil
}
