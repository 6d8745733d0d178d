package github

import (
	"fmt"
	"iter"

	gh "github.com/google/go-github/v60/github"
)

const (
	pageSize = 100
	maxPages = 100
)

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
		yield(none, fmt.Errorf("the list has more than %d items", pageSize*maxPages))
	}
}
