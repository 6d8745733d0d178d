package botworld

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/bwaa-net/bwaa/netcache"
)

// visits is how many requests the sample bot's users make.
const visits = 30

// visit plays the users, whose requests a door samples for the whole class.
func (s *demoRun) visit(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, stepPatience)
	defer cancel()
	host := s.Nodes()[0]
	if s.Role == "dispatcher" {
		host = s.star // the clerk is in a class of its own
	}
	for i := range visits {
		url := fmt.Sprintf("http://127.0.0.1:%d/greetings/%d", host.BotPort, i+1)
		if err := Await(ctx, func() error { return askFor(ctx, url) }); err != nil {
			return err
		}
	}
	s.event("users", "asked", "%s for %d greetings, and its door has kept a sample", host.Addr, visits)
	return nil
}

func askFor(ctx context.Context, url string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	answer, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer answer.Body.Close()
	if answer.StatusCode != http.StatusOK {
		return fmt.Errorf("%s gives %s", url, answer.Status)
	}
	return nil
}

// tellEvidence tries a change whose fault only the users' requests show.
func tellEvidence(ctx context.Context, s *demoRun) (netcache.PullRef, error) {
	ref, err := s.open(subtleChange)
	if err == nil {
		err = s.expect(ctx, ref, netcache.Failed)
	}
	if err != nil {
		return ref, err
	}
	var comment string
	err = s.until(ctx, stepPatience, func(now scene) error {
		t := now.standing(ref)
		if !slices.ContainsFunc(t.Findings, func(f netcache.Finding) bool { return f.Kind == netcache.FindingErrors }) {
			return fmt.Errorf("%s should have failed on its errors, but: %s", ref.Name(), t.Reason)
		}
		for _, c := range s.GitHub.Issue(ref.PR).Comments {
			if comment = c.Body; strings.Contains(comment, "/bwaa accept") {
				return nil
			}
		}
		return fmt.Errorf("%s should have a comment with its findings", ref.Name())
	})
	if err == nil {
		s.title("\nThat change starts and passes its checks. It was rejected on evidence, and no user met it:\n")
		s.quote(comment)
	}
	return ref, err
}

// quote prints the start of a comment: the verdict, its findings, and the first table.
func (n *narrator) quote(comment string) {
	inTable := false
	for line := range strings.Lines(comment) {
		isRow := strings.HasPrefix(line, "|")
		if inTable && !isRow {
			break
		}
		if line = strings.TrimSpace(line); line != "" && !strings.HasPrefix(line, "<!--") {
			n.say("  %s", line)
		}
		inTable = isRow
	}
	n.say("")
}
