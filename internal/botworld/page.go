package botworld

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/api/avatar"
	"github.com/bwaa-net/bwaa/internal/api/ui"
	"github.com/bwaa-net/bwaa/internal/base/lazy"
	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/internal/forge/channels"
	"github.com/bwaa-net/bwaa/netcache"
)

// shownPosts is how many of a channel's posts the page has.
const shownPosts = 15

// A page shows a world in a browser, with buttons that act on it.
type page struct {
	*World
	broken func() (Files, error)

	mu     sync.Mutex // one button at a time
	opened int
}

// Page serves a world's own page, and returns its URL. Broken makes a change that breaks its bot.
func (w *World) Page(broken func() (Files, error)) (string, error) {
	p, mux := &page{World: w, broken: broken}, http.NewServeMux()
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, r *http.Request) { ui.Serve(w, r, "botworld.html") })
	mux.HandleFunc("GET /assets/{name}", func(w http.ResponseWriter, r *http.Request) {
		ui.Serve(w, r, r.PathValue("name"))
	})
	mux.HandleFunc("GET /favicon.ico", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = w.Write(avatar.ICO("botworld"))
	})
	mux.HandleFunc("GET /avatar/{addr}", p.avatar)
	mux.HandleFunc("GET /world", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(p.look(r.Context()))
	})
	mux.HandleFunc("POST /{action}/{on}", func(w http.ResponseWriter, r *http.Request) {
		if err := p.act(r.PathValue("action"), r.PathValue("on")); err != nil {
			http.Error(w, err.Error(), http.StatusConflict)
		}
	})
	// Another site must not press the buttons, by a form or by a name that leads here.
	protection := http.NewCrossOriginProtection()
	return w.Serve(protection.Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !strings.HasPrefix(r.Host, "127.0.0.1:") && !strings.HasPrefix(r.Host, "localhost:") {
			http.Error(w, "botworld answers only at 127.0.0.1", http.StatusMisdirectedRequest)
			return
		}
		mux.ServeHTTP(w, r)
	})))
}

func (p *page) avatar(w http.ResponseWriter, r *http.Request) {
	for _, n := range p.Nodes() {
		if string(n.Addr) == r.PathValue("addr") {
			w.Header().Set("Cache-Control", "max-age=60")
			_, _ = w.Write(avatar.PNG(n.User))
			return
		}
	}
	http.NotFound(w, r)
}

func (p *page) act(action, on string) (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	number, notNumber := strconv.Atoi(on)
	nodes := p.Nodes()
	isNode := notNumber == nil && number >= 0 && number < len(nodes)
	isPull := slices.ContainsFunc(p.GitHub.Issues(), func(i mockgithub.Issue) bool {
		return i.Number == number && i.Pull != nil
	})
	switch {
	case action == "open":
		p.opened++
		c := Change{
			Title: fmt.Sprint("Add note ", p.opened),
			Files: Files{fmt.Sprintf("note-%d.txt", p.opened): "A harmless change.\n"},
		}
		if on == "broken" {
			broken, err := p.broken()
			if err != nil {
				return err
			}
			maps.Copy(c.Files, broken)
			c.Title = "Break the bot"
		}
		_, err = p.OpenPull(c)
	case action == "merge" && isPull:
		if _, err = p.GitHub.Merge(number); err != nil {
			err = fmt.Errorf("PR %d cannot be merged: it conflicts with the base branch, or is closed", number)
		}
	case action == "close" && isPull:
		p.GitHub.Close(number, true)
	case action == "kill" && isNode:
		nodes[number].Kill()
	case action == "start" && isNode && nodes[number].Pid() == 0:
		err = nodes[number].Start()
	default:
		err = errors.New("that cannot be done now")
	}
	return err
}

type pageState struct {
	Pulls    []pullView    `json:"pulls"`
	Nodes    []nodeView    `json:"nodes"`
	Channels []channelView `json:"channels"`
}

type pullView struct {
	Number      int    `json:"number"`
	Title       string `json:"title"`
	Author      string `json:"author"`
	Head        string `json:"head"`
	State       string `json:"state"`
	Status      string `json:"status"`
	Description string `json:"description"`
}

type nodeView struct {
	Index   int           `json:"index"`
	Addr    netcache.Addr `json:"addr"`
	Running bool          `json:"running"`
	Role    netcache.Role `json:"role"`
	Rank    *int          `json:"rank"`
	Head    netcache.Head `json:"head"`
}

type channelView struct {
	Name  string     `json:"name"`
	Posts int        `json:"posts"`
	Lines []postView `json:"lines"`
}

type postView struct {
	Addr netcache.Addr `json:"addr"`
	Text string        `json:"text"`
}

func (p *page) look(ctx context.Context) pageState {
	now := pageState{Pulls: []pullView{}, Channels: []channelView{}}
	for _, issue := range p.GitHub.Issues() {
		if issue.Pull == nil {
			now.Channels = append(now.Channels, channelOf(issue))
			continue
		}
		status, state := p.GitHub.Status(issue.Pull.Head), "open"
		if issue.Pull.Merged {
			state = "merged"
		} else if issue.Closed {
			state = "closed"
		}
		now.Pulls = append(now.Pulls, pullView{
			issue.Number, issue.Title, issue.Author, issue.Pull.Head, state, status.State, status.Description,
		})
	}
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	for _, n := range p.Nodes() {
		self, _ := n.Netinit(ctx) // it has no role while it is down
		now.Nodes = append(now.Nodes, nodeView{n.Index, n.Addr, n.Pid() != 0, self.Role, self.Rank, self.Head})
	}
	return now
}

var (
	postLine   = lazy.Regexp(`(?m)^- .*? UTC: (.*)$`)
	fullCommit = lazy.Regexp(`\b([0-9a-f]{7})[0-9a-f]{33}\b`)
)

func channelOf(issue mockgithub.Issue) channelView {
	c := channelView{Name: strings.TrimPrefix(issue.Title, "[bwaa] "), Lines: []postView{}}
	for _, comment := range issue.Comments {
		batch, _ := channels.Parse(comment.Body)
		for i, line := range postLine().FindAllStringSubmatch(comment.Body, len(batch.Posts)) {
			c.Lines = append(c.Lines, postView{
				batch.Posts[i].Addr, fullCommit().ReplaceAllString(strings.ReplaceAll(line[1], "`", ""), "$1"),
			})
		}
	}
	c.Posts, c.Lines = len(c.Lines), c.Lines[max(0, len(c.Lines)-shownPosts):]
	return c
}

// breakBot returns a change that breaks the show's bot. For the user's own, which may be in
// any language, that is to delete all its files.
func (s *demoRun) breakBot() (Files, error) {
	if s.Config == nil {
		return crashingChange.Files, nil
	}
	names, err := s.Origin.Git("ls-tree", "--name-only", "HEAD")
	files := Files{}
	for name := range strings.SplitSeq(names, "\n") {
		files[name] = ""
	}
	return files, err
}
