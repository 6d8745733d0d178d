package channels

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/netcache"
)

// The clerk's records of where the channels are. Those in another repository have a record of their own,
// since a node of level 0 would take their numbers for the bot's issues. While both exist, the first holds.
const (
	listRecord      = "bwaadcast/issues"
	otherListRecord = "bwaadcast/repo"
)

// A location is the issue that a channel is on.
type location struct {
	Issue    int `json:"issue"`
	Previous int `json:"previous,omitempty"`
}

type locations map[bwaadcast.Channel]location

type otherList struct {
	Repo   string    `json:"repo"`
	Issues locations `json:"issues"`
}

func otherListIn(s *netcache.State) (list otherList) {
	_ = json.Unmarshal(s.Record("", otherListRecord), &list) // there may be none
	return list
}

// locationsIn returns the issues that the clerk has named at a site.
func (s site) locationsIn(state *netcache.State) locations {
	list := locations{}
	if s.other == "" {
		_ = json.Unmarshal(state.Record("", listRecord), &list) // there may be none yet
	} else if other := otherListIn(state); strings.EqualFold(other.Repo, s.other) && other.Issues != nil {
		list = other.Issues
	}
	return list
}

// record returns the change that names a site's issues.
func (s site) record(list locations) netcache.SetRecord {
	if s.other == "" {
		text, _ := json.Marshal(list) // plain data
		return netcache.SetRecord{Name: listRecord, Value: text}
	}
	text, _ := json.Marshal(otherList{s.other, list})
	return netcache.SetRecord{Name: otherListRecord, Value: text}
}

func (t *Issues) ownSite() site { return site{t.GitHub, t.Config, ""} }

// configuredSite returns where this node's config wants the channels.
func (t *Issues) configuredSite() site {
	if repo := t.Config.ChannelsRepo(); repo != "" {
		return site{t.OtherRepo, t.Config, repo}
	}
	return t.ownSite()
}

// dueSite returns where the clerk is to keep the channels for now.
func (t *Issues) dueSite(s *netcache.State) site {
	if t.Config.ChannelsRepo() == "" || len(oldNodes(s)) > 0 {
		return t.ownSite()
	}
	return t.configuredSite()
}

// currentSite returns where this node is to post.
func (t *Issues) currentSite(s *netcache.State) site {
	if s.Record("", listRecord) != nil {
		return t.ownSite()
	}
	return t.configuredSite()
}

// oldNodes lists the nodes whose build reads neither an edited comment nor another repository.
func oldNodes(s *netcache.State) (old []string) {
	if clerk := s.Bots[s.Network.Clerk]; clerk != nil && clerk.Condition.Level == 0 {
		return []string{string(clerk.Addr)} // and it does not record the others' levels
	}
	for addr, b := range s.Bots {
		if b.Condition.Level == 0 {
			old = append(old, string(addr))
		}
	}
	for _, addr := range s.Network.Settings.Deputies { // one that is away may come back as the clerk
		if f := s.Former[addr]; f != nil && s.Bots[addr] == nil && f.Condition.Level == 0 {
			old = append(old, string(addr))
		}
	}
	slices.Sort(old)
	return old
}

// unmet says why the channels are not as this node's config wants them, or returns "".
func (t *Issues) unmet(s *netcache.State) string {
	const named = 5
	if t.Config.Bwaadcast.NATS.Value() != "" {
		return ""
	}
	repo, inOwn := t.Config.ChannelsRepo(), s.Record("", listRecord) != nil
	if other := otherListIn(s).Repo; !inOwn && other != "" && !strings.EqualFold(other, repo) {
		return fmt.Sprintf("posts wait in the outbox: the clerk keeps the channels in %s; "+
			"set bwaadcast.repo to that on this node", other)
	}
	var waiting []string
	if t.Config.Bwaadcast.Quiet {
		waiting = append(waiting, "bwaadcast.quiet")
	}
	if repo != "" && inOwn {
		waiting = append(waiting, "bwaadcast.repo")
	}
	if len(waiting) == 0 {
		return ""
	}
	if old := oldNodes(s); len(old) > 0 {
		if len(old) > named {
			old = append(old[:named], fmt.Sprintf("and %d more", len(old)-named))
		}
		return fmt.Sprintf("%s must wait for every node to understand: upgrade bwaa on %s",
			strings.Join(waiting, " and "), strings.Join(old, ", "))
	}
	if repo != "" && inOwn && s.Network.Clerk != t.Node.Addr() {
		return fmt.Sprintf("the channels are still in %s: set bwaadcast.repo on the clerk, %s, too",
			t.Config.GitHub.Repo, s.Network.Clerk)
	}
	return ""
}
