package channels

import (
	"cmp"
	"context"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/netcache"
)

// maxClerks bounds the clerks of the past that a node will try.
const maxClerks = 32

// Directory is what a node learns from GitHub before it joins. It is a roles.Directory.
type Directory struct {
	Config    *config.Config
	GitHub    forge.Issues
	OtherRepo forge.Issues    // for Config.ChannelsRepo, if there is one
	Notes     *netcache.Cache // nil outside a node
	// Elsewhere reads the channels if they are not on GitHub. Nothing there vouches for a post.
	Elsewhere func(context.Context, bwaadcast.Channel) ([]bwaadcast.Post, error)
}

// userNote keeps the token's account, so that a node can restart while GitHub is away.
const userNote = "github-user"

func clerkUser(cfg *config.Config) string {
	owner, _, _ := strings.Cut(cfg.GitHub.Repo, "/")
	return cmp.Or(cfg.Network.ClerkUser, owner)
}

func (d *Directory) clerkUser() string { return clerkUser(d.Config) }

func (d *Directory) isClerk(login string) bool {
	return login != "" && strings.EqualFold(login, d.clerkUser())
}

// Identify returns the node's account, and whether the node is meant to be the clerk.
func (d *Directory) Identify(ctx context.Context) (user string, clerk bool, err error) {
	cfg := d.Config
	if user, err = d.user(ctx); err != nil {
		return "", false, err
	}
	clerkAccount, pointsHere := d.isClerk(user), d.pointsHere(ctx)
	switch {
	case cfg.Network.Clerk != "" && !pointsHere:
		return user, false, nil
	case clerkAccount:
		return user, true, nil
	}
	if cfg.Network.ClerkUser == "" {
		repo, err := d.GitHub.Repository(ctx)
		if err != nil && !pointsHere && forge.Refused(err) {
			return "", false, err
		}
		if repo.OfOrganisation {
			return "", false, cfg.Errorf("network.clerk_user",
				"is needed, because %s is an organisation and cannot be the clerk; "+
					"name the account of the clerk's node", d.clerkUser())
		}
	}
	if pointsHere {
		return "", false, cfg.Errorf("network.clerk", "is this node's own address, "+
			"but its account %s is not the clerk's, %s; set network.clerk_user", user, d.clerkUser())
	}
	return user, false, nil
}

func (d *Directory) user(ctx context.Context) (string, error) {
	if user := d.Config.GitHub.User; user != "" {
		return user, nil
	}
	var known string
	if d.Notes != nil {
		if err := d.Notes.Note(userNote, &known); err != nil {
			return "", err
		}
	}
	if known != "" {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, d.Config.Network.FailAfter)
		defer cancel()
	}
	login, err := d.GitHub.Login(ctx)
	switch {
	case err == nil && d.Notes != nil:
		return login, d.Notes.SetNote(userNote, login)
	case err != nil && known != "":
		return known, nil
	}
	return login, err
}

// pointsHere reports whether network.clerk is this node, by address or by name.
func (d *Directory) pointsHere(ctx context.Context) bool {
	host, port, err := net.SplitHostPort(d.Config.Network.Clerk)
	if err != nil {
		return false
	}
	ips, _ := net.DefaultResolver.LookupHost(ctx, host)
	return slices.ContainsFunc(ips, func(ip string) bool {
		return config.HostPort(net.JoinHostPort(ip, port)) == string(d.Config.Addr)
	})
}

// Clerks returns the clerks that have posted in NETINIT, in the order of their latest posts.
func (d *Directory) Clerks(ctx context.Context) ([]peer.Target, error) {
	posts, err := d.read(ctx, bwaadcast.Netinit, true)
	announced := clerksIn(posts)
	if d.Elsewhere != nil {
		d.dropUnvouchedKeys(ctx, announced)
	}
	var clerks []peer.Target
	for _, clerk := range announced {
		clerks = append(slices.DeleteFunc(clerks, func(t peer.Target) bool { return t.Addr == clerk.Addr }), clerk)
	}
	return clerks[max(0, len(clerks)-maxClerks):], err
}

// clerksIn returns the author of each post that claims the office.
func clerksIn(posts []bwaadcast.Post) (clerks []peer.Target) {
	for _, p := range posts {
		if p.Role == netcache.Clerk && p.Addr.Valid() && p.Key != "" {
			clerks = append(clerks, peer.Target{Addr: p.Addr, Key: p.Key})
		}
	}
	return clerks
}

// Ranks returns each bot's latest post in RANK. The clerk believes one only from the
// account and the key that then check in.
func (d *Directory) Ranks(ctx context.Context) (map[bwaadcast.Speaker]bwaadcast.Post, error) {
	posts, err := d.read(ctx, bwaadcast.Rank, false)
	ranks := map[bwaadcast.Speaker]bwaadcast.Post{}
	for _, p := range posts {
		// By the bot's own clock, since a writer can paste an old signed body into a later comment.
		if known := ranks[p.Speaker()]; !p.At.Before(known.At) {
			ranks[p.Speaker()] = p
		}
	}
	return ranks, err
}

// read returns a channel's posts, oldest first. With vouched set, only the clerk's account counts.
func (d *Directory) read(ctx context.Context, c bwaadcast.Channel, vouched bool) ([]bwaadcast.Post, error) {
	if d.Elsewhere != nil {
		return d.Elsewhere(ctx, c)
	}
	return d.readIssues(ctx, c, vouched)
}

func (d *Directory) readIssues(ctx context.Context, c bwaadcast.Channel, vouched bool) ([]bwaadcast.Post, error) {
	comments, err := d.comments(ctx, site{d.GitHub, d.Config, ""}, c)
	// The channels stay in the bot's own repository while the network has an old node, so both are read.
	if repo := d.Config.ChannelsRepo(); repo != "" && (err == nil || !forge.Transient(err)) {
		var more []forge.Comment
		more, err = d.comments(ctx, site{d.OtherRepo, d.Config, repo}, c)
		comments = append(comments, more...)
	}
	if err != nil {
		return nil, err
	}
	slices.SortStableFunc(comments, func(a, b forge.Comment) int { return cmp.Compare(a.ID, b.ID) })
	return postsIn(comments, c, func(login string) bool { return !vouched || d.isClerk(login) }), nil
}

// comments returns those of each issue at a site that is the channel's.
func (d *Directory) comments(ctx context.Context, at site, c bwaadcast.Channel) (comments []forge.Comment, _ error) {
	open, err := at.IssuesBy(ctx, d.clerkUser())
	if err != nil {
		return nil, at.diagnose(err)
	}
	var numbers []int
	if configured := at.configured(c); configured != 0 {
		numbers = append(numbers, configured)
	}
	for _, issue := range open {
		if at.titled(issue, c) && !slices.Contains(numbers, issue.Number) {
			numbers = append(numbers, issue.Number)
		}
	}
	for _, number := range numbers {
		more, err := at.Comments(ctx, number, time.Time{})
		if err != nil && !forge.Unwritable(err) {
			return nil, err
		}
		comments = append(comments, more...)
	}
	return comments, nil
}

// postsIn returns the posts that count in the comments of the accounts that are heard.
func postsIn(comments []forge.Comment, c bwaadcast.Channel, heard func(login string) bool) (posts []bwaadcast.Post) {
	for _, comment := range comments {
		batch, ok := Parse(comment.Body)
		signed, isSigned := parseSigned(comment.Body)
		if !ok || !heard(comment.Author.Login) || isSigned && !signed.genuine() || !isSigned && comment.Edited {
			continue
		}
		for _, p := range batch.Posts {
			// A signature speaks only for its own key. So it cannot say which key is the clerk's.
			if isSigned && (p.Key != signed.key || p.Role == netcache.Clerk || p.Channel != c ||
				!strings.EqualFold(p.User, comment.Author.Login)) {
				continue
			}
			p.User = comment.Author.Login // the forge's word, not the post's
			posts = append(posts, p)
		}
	}
	return posts
}
