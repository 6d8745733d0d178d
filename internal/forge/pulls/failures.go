package pulls

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/bwaa-net/bwaa/internal/base/markdown"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/netcache"
)

const failuresRecord = "github/failures"

// A failure is a commit whose bad news may come after the final comment on its pull request: it has
// a setback, it failed as the tip, or its verdict was revised. The row holds what GitHub has been
// told of it. While there is one, nothing else sets that commit's status.
type failure struct {
	netcache.PullRef
	SetBack bool `json:"set_back,omitempty"` // which stays true when the cache has forgotten the setback

	Origin   int  `json:"origin,omitempty"`   // the pull request that brought it
	Searched bool `json:"searched,omitempty"` // GitHub has been asked for that

	Status forge.Status `json:"status,omitzero"`
	Digest string       `json:"digest,omitempty"` // of its news, as the origin's final comment has it
}

type failures []failure

func failuresIn(s *netcache.State) (list failures) {
	_ = json.Unmarshal(s.Record("", failuresRecord), &list) // there may be none
	return list
}

func (list failures) put() netcache.Change {
	change := netcache.SetRecord{Name: failuresRecord}
	if len(list) > 0 {
		change.Value, _ = json.Marshal(list) // plain data
	}
	return change
}

func (list failures) index(head netcache.Head) int {
	return slices.IndexFunc(list, func(f failure) bool { return f.Head == head })
}

// with returns the change that replaces one row.
func (list failures) with(f failure) netcache.Change {
	list = slices.Clone(list)
	list[list.index(f.Head)] = f
	return list.put()
}

// currentFailures returns the recorded failures with the new ones added, and without those
// that the cache knows nothing more of.
func (v *view) currentFailures() failures {
	list := slices.DeleteFunc(slices.Clone(v.failures), func(f failure) bool {
		return v.Setback(f.Head).Kind == "" && len(v.trials[f.PullRef]) == 0 && !v.followed(f.PullRef)
	})
	add := func(ref netcache.PullRef) *failure {
		if list.index(ref.Head) < 0 {
			f := failure{PullRef: ref, Origin: ref.PR}
			if was, _ := reports.get(v.State, ref.PR); was.Head == ref.Head {
				f.Status = was.Status
			}
			list = append(list, f)
		}
		return &list[list.index(ref.Head)]
	}
	for _, b := range v.Network.Setbacks {
		f := add(netcache.PullRef{Head: b.Head})
		f.SetBack, f.Origin = true, cmp.Or(f.Origin, b.PR)
	}
	for _, t := range v.TrialList() {
		// Tips that failed long ago, under a build that kept no such list, are not dug up.
		if t.Home && (revised(t) || t.PR == 0 && (t.State.Bad() || t.Held()) && v.followed(t.Ref())) {
			add(t.Ref())
		}
	}
	return list
}

// followed reports whether the ordinary reports are about that commit, or are yet to leave it.
func (v *view) followed(ref netcache.PullRef) bool {
	was, _ := reports.get(v.State, ref.PR)
	return v.Current(ref) || was.Head == ref.Head
}

// news says in Markdown what went wrong. It is empty if the cache no longer knows.
func (v *view) news(f failure) string {
	b, last := v.Setback(f.Head), lastVerdict(v.trials[f.PullRef])
	subject := fmt.Sprintf("On the base branch, as `%s`, this change", f.Head.Short())
	rolledBack := fmt.Sprintf("%s was **rolled back** on `%s`: %s.", subject, b.Host, markdown.Text(b.Reason))
	switch {
	case b.Kind == netcache.SetbackOrdered:
		return subject + " was **rolled back** by `bwaa rollback --all`."
	case b.Kind == netcache.SetbackBad:
		return rolledBack + " The release before it is healthy, so it goes to no further host."
	case b.Kind == netcache.SetbackResumed:
		return rolledBack + " An operator has since let the rollout go on, with `bwaa resume`."
	case b.Kind != "":
		return rolledBack + " The cause may lie outside the change."
	case f.SetBack || last == nil:
		return ""
	case f.PR != 0:
		return headline(last)
	case last.State.Bad():
		return fmt.Sprintf("%s **failed its trial**: %s.", subject, markdown.Text(last.Reason))
	case last.Held():
		return fmt.Sprintf("%s **has findings**, which hold it back: %s.", subject, markdown.Text(last.Reason))
	case last.AcceptedBy != "":
		return fmt.Sprintf("%s had findings, which %s has accepted.", subject, markdown.Text(last.AcceptedBy))
	}
	return fmt.Sprintf("%s failed a trial, but its latest verdict is %s.", subject, last.State)
}

// newsAfterMerge returns the lines on what a pull request has brought to the base branch.
func (v *view) newsAfterMerge(pr int) (lines []string) {
	for _, f := range v.failures {
		if f.Origin == pr && f.PR == 0 {
			lines = append(lines, v.news(f))
		}
	}
	return lines
}

// afterFinalComment returns the failures as they are once a pull request's comment has all its news.
func (v *view) afterFinalComment(pr int) failures {
	list := slices.Clone(v.failures)
	for i, f := range list {
		if f.Origin == pr {
			list[i].Digest = digest(v.news(f))
		}
	}
	return list
}
