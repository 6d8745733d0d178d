package pulls

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/netcache"
)

// due lists the writes that are owed, in order.
func (p publisher) due(v *view) (list []write) {
	if now := v.currentFailures(); !slices.Equal(now, v.failures) {
		return []write{{what: "the list of failures", record: fixed(now.put())}} // the other writes depend on it
	}
	for _, f := range v.failures {
		list = append(list, p.dueOnFailure(v, f)...)
	}
	numbers := slices.Concat([]int{0}, reports.numbers(v.State), slices.Collect(maps.Keys(v.Pulls)))
	slices.Sort(numbers)
	for _, pr := range slices.Compact(numbers) {
		list = append(list, p.dueOnPull(v, pr)...)
	}
	sortWrites(list)
	return list
}

// dueOnPull lists the writes for a pull request, or with 0 for the tip.
func (p publisher) dueOnPull(v *view, pr int) (list []write) {
	sent, recorded := reports.get(v.State, pr)
	// The last commit gets its last status first, so that none stays pending.
	finished := sent.Head == "" || v.wantedStatus(pr, sent) == sent.Status
	if head := presentHead(v.State, pr); finished && head != "" && head != sent.Head {
		sent.Head, sent.Status = head, forge.Status{}
	}
	of := fmt.Sprint(" of PR ", pr)
	if wanted := v.wantedStatus(pr, sent); wanted != sent.Status {
		next := sent
		next.Status = wanted
		list = append(list, p.statusWrite("the status"+of, sent.Head, wanted, reports.put(pr, &next)))
	}

	ref, pull := netcache.PullRef{PR: pr, Head: sent.Head}, v.Pulls[pr]
	switch {
	case pr == 0:
	case pull == nil && len(list) == 0:
		text, hasNews := finalComment(v, ref), len(v.newsAfterMerge(pr)) > 0
		list = append(list, write{
			what: "the end" + of, priority: forge.Normal, once: true,
			do:     func(ctx context.Context) error { return p.reportEnd(ctx, pr, &sent, hasNews, text) },
			record: fixed(netcache.Changes{reports.put(pr, nil), v.afterFinalComment(pr).put()}),
		})
	case pull != nil && pull.Head == sent.Head:
		w := write{what: "the comment" + of, priority: forge.Normal}
		w.record = func() netcache.Change { return reports.put(pr, &sent) }
		if text, worthIt := openComment(p.cfg, v, pull, sent); worthIt && digest(text) != sent.Digest {
			w.do = func(ctx context.Context) error { return p.setComment(ctx, pr, &sent, text) }
			list = append(list, w)
		} else if !recorded && len(list) == 0 {
			list = append(list, w) // so that its end is noticed
		}
	}
	for i := range list {
		list[i].pull = pr
	}
	return list
}

func presentHead(s *netcache.State, pr int) netcache.Head {
	if pull := s.Pulls[pr]; pull != nil {
		return pull.Head
	}
	if pr == 0 {
		return s.Network.Base.Tip
	}
	return ""
}

func (p publisher) dueOnFailure(v *view, f failure) (list []write) {
	of := " of " + f.Head.Short()
	if wanted := v.statusOfFailure(f); wanted != f.Status {
		next := f
		next.Status = wanted
		list = append(list, p.statusWrite("the status"+of, f.Head, wanted, v.failures.with(next)))
	}
	_, awaitsEnd := reports.get(v.State, f.Origin)
	switch news := v.news(f); {
	case f.Origin == 0 && !f.Searched:
		f.Searched = true
		list = append(list, write{
			what: "the origin" + of, priority: forge.Normal, once: true,
			do: func(ctx context.Context) (err error) {
				f.Origin, err = p.forge.PullOfCommit(ctx, f.Head)
				return err
			},
			record: func() netcache.Change { return v.failures.with(f) },
		})
	case f.Origin == 0 || awaitsEnd || v.Pulls[f.Origin] != nil: // the ordinary report has the news
	case news != "" && digest(news) != f.Digest:
		text := finalComment(v, v.lastTried(f.Origin))
		list = append(list, write{
			what: "the news" + of, priority: forge.Normal, once: true,
			do:     func(ctx context.Context) error { return p.reportLateNews(ctx, f.Origin, text) },
			record: fixed(v.afterFinalComment(f.Origin).put()),
		})
	}
	return list
}
