package config

import "strings"

// maxRepoName is GitHub's limit for an owner, a slash and a name.
const maxRepoName = 140

func (c *Config) validateBwaadcast() error {
	given := c.Bwaadcast.Repo
	if given == "" {
		return nil
	}
	repo := RepoOf(given)
	owner, name, _ := strings.Cut(repo, "/")
	if len(repo) > maxRepoName || strings.Trim(owner, ".") == "" || strings.Trim(name, ".") == "" {
		return c.Errorf("bwaadcast.repo", "%.60q is not a repository's OWNER/NAME of at most %d characters",
			given, maxRepoName)
	}
	c.Bwaadcast.Repo = repo
	return nil
}

// ChannelsRepo returns the repository that is to have the channels, or "" if that is the bot's own.
func (c *Config) ChannelsRepo() string {
	if strings.EqualFold(c.Bwaadcast.Repo, c.GitHub.Repo) {
		return ""
	}
	return c.Bwaadcast.Repo
}
