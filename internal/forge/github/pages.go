package github

import (
	"context"
	"fmt"
	"iter"
	"net/http"

	gh "github.com/google/go-github/v60/github"

	"github.com/bwaa-net/bwaa/internal/forge"
)

const (
	pageSize = 100
	maxPages = 100
)

var errTooMany = fmt.Errorf("%w: it has more than %d items", forge.ErrTooMany, pageSize*maxPages)

// inRepo returns the address of something in the repository.
func (c *Client) inRepo(path string) string {
	owner, name := c.repoName()
	return "repos/" + owner + "/" + name + path
}

// get reads a reply into a type that has only the fields that are used.
func (c *Client) get(ctx context.Context, path string, into any) (*gh.Response, error) {
	req, err := c.api.NewRequest(http.MethodGet, path, nil)
	if err != nil {
		return nil, err
	}
	return c.api.Do(ctx, req, into)
}

func pageQuery(page gh.ListOptions) string {
	return fmt.Sprintf("?per_page=%d&page=%d", page.PerPage, max(page.Page, 1))
}

// listing is get for each item of a list.
func listing[T any](ctx context.Context, c *Client, path string) iter.Seq2[T, error] {
	return pages(func(page gh.ListOptions) (items []T, resp *gh.Response, err error) {
		resp, err = c.get(ctx, path+pageQuery(page), &items)
		return items, resp, err
	})
}

// pages yields every item of a listing.
func pages[T any](list func(gh.ListOptions) ([]T, *gh.Response, error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var none T
		page := gh.ListOptions{PerPage: pageSize}
		for range maxPages {
			items, resp, err := list(page)
			if err != nil {
				yield(none, err)
				return
			}
			for _, item := range items {
				if !yield(item, nil) {
					return
				}
			}
			// A full page keeps its ETag when another starts behind it, and a 304 need not say so.
			switch {
			case resp.NextPage != 0:
				page.Page = resp.NextPage
			case len(items) == page.PerPage && resp.Header.Get(cachedHeader) != "":
				page.Page = max(page.Page, 1) + 1
			default:
				return
			}
		}
		yield(none, errTooMany)
	}
}
