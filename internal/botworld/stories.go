package botworld

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/netcache"
)

// A story is things that happen to a network. It returns an error unless they end as
// they should.
type story struct {
	bots   int // at least
	config func(bot int) string
	tell   func(context.Context, *demoRun) error
}

var stories = map[string]story{
	"trials":  {2, func(int) string { return "" }, tellTrials},
	"rollout": {4, rolloutConfig, tellRollout},
	"vote":    {2, func(int) string { return voteConfig }, tellVote},
}

func (s *demoRun) open(c Change) (netcache.PullRef, error) {
	ref, err := s.OpenPull(c)
	if s.lastPR = ref.PR; err == nil {
		s.event(ref.Name(), "opened", "%q", c.Title)
	}
	return ref, err
}

// expect narrates until a commit's trial is in the given state. Any other verdict is an error.
func (s *demoRun) expect(ctx context.Context, ref netcache.PullRef, want netcache.TrialState) error {
	var got netcache.Trial
	wrong := func() error {
		return fmt.Errorf("%s should be %s, but it is %q %s", ref.Name(), want, got.State, got.Reason)
	}
	err := s.until(ctx, stepPatience, func(now scene) error {
		if got = now.standing(ref); got.State != want && !got.State.Done() {
			return wrong()
		}
		return nil
	})
	if err == nil && got.State != want {
		return wrong()
	}
	return err
}

func tellTrials(ctx context.Context, s *demoRun) error {
	if s.Config != nil {
		return tellBranches(ctx, s)
	}
	if err := s.visit(ctx); err != nil {
		return err
	}
	wants := []netcache.TrialState{netcache.Passed, netcache.Degraded, netcache.Failed, netcache.Conflict}
	var refs []netcache.PullRef
	for _, c := range []Change{goodChange, degradedChange, crashingChange, s.conflict} {
		ref, err := s.open(c)
		if err != nil {
			return err
		}
		refs = append(refs, ref)
	}
	for i, ref := range refs {
		if err := s.expect(ctx, ref, wants[i]); err != nil {
			return err
		}
	}
	s.title("\nAll four verdicts are as they should be: passed, degraded, failed and conflict.\n")
	subtle, err := tellEvidence(ctx, s)
	if err != nil {
		return err
	}
	err = tellLateCrash(ctx, s)
	s.lastPR = subtle.PR // its report has the most to show
	return err
}

// tellLateCrash tries a change that passes, and crashes afterwards.
func tellLateCrash(ctx context.Context, s *demoRun) error {
	ref, err := s.open(lateChange)
	if err != nil {
		return err
	}
	err = s.until(ctx, stepPatience, func(now scene) error {
		t := now.standing(ref)
		home := func(b api.Bot) bool { return b.Addr == t.Tester && b.Head == t.From && b.Healthy }
		if t.State != netcache.Failed || !slices.ContainsFunc(now.all, home) {
			return fmt.Errorf("%s should have failed and been rolled back, but it is %q %s",
				ref.Name(), t.State, t.Reason)
		}
		return nil
	})
	if err == nil {
		s.title("\nA pass is not the last word: that change crashed under watch, and was rolled back.")
	}
	return err
}

func tellBranches(ctx context.Context, s *demoRun) error {
	if len(s.branches) == 0 {
		s.say("Every branch of your clone is merged into its HEAD, so there is no pull request to try.")
	}
	var refs []netcache.PullRef
	for _, c := range s.branches {
		ref, err := s.open(c)
		if err != nil {
			return err
		}
		refs = append(refs, ref)
	}
	for _, ref := range refs {
		// Long enough for the first build, and for a second attempt.
		err := s.until(ctx, 3*s.Config.Trial.Timeout+stepPatience, func(now scene) error {
			if t := now.standing(ref); !t.State.Done() || t.State == netcache.Inconclusive && !t.Final {
				return fmt.Errorf("%s has no verdict: it is %q %s", ref.Name(), t.State, t.Reason)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// fussy is the node that wants its service fully operational.
const fussy = 2

func rolloutConfig(bot int) string {
	if bot == fussy {
		return "upgrade: {operational: [web]}\ntrial: {enabled: false}"
	}
	return ""
}

func tellRollout(ctx context.Context, s *demoRun) error {
	good, err := s.tryAndMerge(ctx, goodChange, netcache.Passed)
	if err != nil {
		return err
	}
	if err := s.converge(ctx, good, good); err != nil {
		return err
	}
	s.title("Every bot is on the merged commit.\n")
	weak, err := s.tryAndMerge(ctx, degradedChange, netcache.Degraded)
	if err != nil {
		return err
	}
	if err := s.converge(ctx, weak, good); err != nil {
		return err
	}
	s.title("The bot that needs its service fully operational has sat that one out.\n")
	broken, err := s.Origin.Push(crashingChange.Title, crashingChange.Files)
	if err != nil {
		return err
	}
	s.GitHub.Pushed()
	s.event("the tip", "pushed", "%q, straight to main", crashingChange.Title)
	if err := errors.Join(s.expect(ctx, netcache.PullRef{Head: broken}, netcache.Failed),
		s.converge(ctx, weak, good)); err != nil {
		return err
	}
	s.title("The broken push reached one tester, and nobody else.\n")
	return tellLatePush(ctx, s, weak, good)
}

// tellLatePush pushes a commit that crashes once the waves have begun to spread it.
func tellLatePush(ctx context.Context, s *demoRun, last, fussyHead netcache.Head) error {
	late, err := s.Origin.Push(lateChange.Title, lateChange.Files)
	if err != nil {
		return err
	}
	s.GitHub.Pushed()
	s.event("the tip", "pushed", "%q, straight to main", lateChange.Title)
	err = s.until(ctx, stepPatience, func(now scene) error {
		if now.standing(netcache.PullRef{Head: late}).State != netcache.Failed {
			return fmt.Errorf("%s should have been found bad", late.Short())
		}
		return nil
	})
	if err := errors.Join(err, s.converge(ctx, last, fussyHead)); err != nil {
		return err
	}
	s.title("That push crashed under watch, and every host that had taken it is back.")
	return nil
}

func (s *demoRun) tryAndMerge(ctx context.Context, c Change, want netcache.TrialState) (netcache.Head, error) {
	ref, err := s.open(c)
	if err == nil {
		err = s.expect(ctx, ref, want)
	}
	if err != nil {
		return "", err
	}
	tip, err := s.GitHub.Merge(ref.PR)
	s.event(ref.Name(), "merged", "main is now %s", netcache.Head(tip).Short())
	return netcache.Head(tip), err
}

// converge narrates until every bot is healthy on head, and the fussy one on its own.
func (s *demoRun) converge(ctx context.Context, head, fussyHead netcache.Head) error {
	return s.until(ctx, stepPatience, func(now scene) error {
		for _, n := range s.Nodes() {
			want := head
			if n.Index == fussy && s.Story == "rollout" {
				want = fussyHead
			}
			if !slices.ContainsFunc(now.all, func(b api.Bot) bool {
				return b.Addr == n.Addr && b.Head == want && b.Healthy
			}) && (n.Index > 0 || s.Role != "dispatcher") {
				return fmt.Errorf("%s should be running %s", n.Addr, want.Short())
			}
		}
		return nil
	})
}

const voteConfig = "vote: {merge: {period: 2s, min_votes: 3}, voters: [voter-1, voter-2, voter-3]}"

func tellVote(ctx context.Context, s *demoRun) error {
	c := goodChange
	c.Author = "stranger"
	ref, err := s.open(c)
	for round := 0; round < 2 && err == nil; round++ {
		if round > 0 {
			if ref, err = s.PushPull(ref, Files{"README.md": "This bot greets the whole world.\n"}); err != nil {
				return err
			}
			s.event(ref.Name(), "pushed", "its author adds %s, which nobody has approved", ref.Head.Short())
		}
		if err = s.expect(ctx, ref, netcache.Waiting); err == nil {
			s.comment(ref, Writer, "/bwaa try "+string(ref.Head))
			err = s.expect(ctx, ref, netcache.Passed)
		}
	}
	if err != nil {
		return err
	}
	s.comment(ref, "voter-1", ":+1:")
	s.comment(ref, "voter-2", "Looks right 👍")
	err = s.until(ctx, stepPatience, func(scene) error {
		if !s.GitHub.Issue(ref.PR).Pull.Merged {
			return fmt.Errorf("%s should have been merged by vote", ref.Name())
		}
		return nil
	})
	if err != nil {
		return err
	}
	tip, err := s.Origin.Tip()
	s.event(ref.Name(), "merged", "by the clerk, on a vote of 3 to 0 with its author's")
	if err := errors.Join(err, s.converge(ctx, tip, tip), s.awaitAnnouncement(ctx, ref)); err != nil {
		return err
	}
	s.title("\nA stranger's code ran only when approved, and was merged by vote.")
	return nil
}

func (s *demoRun) comment(ref netcache.PullRef, login, text string) {
	s.GitHub.Comment(ref.PR, login, text)
	s.event(ref.Name(), "comment", "%s: %s", login, text)
}

func (s *demoRun) awaitAnnouncement(ctx context.Context, ref netcache.PullRef) error {
	want := fmt.Sprintf("%s: %s is merged.", Repo, ref.Name())
	return s.until(ctx, stepPatience, func(scene) error {
		if tweets, toots := s.Social.Posts(); !slices.Contains(tweets, want) || !slices.Contains(toots, want) {
			return errors.New("the merge should have been announced")
		}
		s.event(ref.Name(), "announced", "on the mock X and Mastodon: %s", want)
		return nil
	})
}
