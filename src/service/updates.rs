//! Answering an update check, from memory.

use patchway_client::wire::{
    ChannelName, FullPlan, Plan, PlanOption, Release, Sha256, Status, Version,
};

use super::views::{AppView, TrackView};
use super::{Error, Pair, Result, Service};
use crate::catalog::{Priority, ReleaseRecord, Track};
use crate::planner::{self, Accepted, copies, rollout};

const MAX_CLIENT_ID: usize = 128;

/// A client's question.
pub struct UpdateCheck {
    pub track: Track,
    pub base: Option<Base>,
    /// The release that it wants, if not the one that `channel` has for it.
    pub to: Option<Version>,
    pub channel: ChannelName,
    /// Places it in rollouts. It is never stored.
    pub client_id: Option<String>,
    pub accepted: Accepted,
    /// It can apply several patches in a row.
    pub follows_chains: bool,
    pub takes_folders: bool,
    /// It can decompress a full file.
    pub takes_copy: bool,
}

/// How a client names the file that it has.
pub enum Base {
    File(Sha256),
    Version(Version),
}

impl Service {
    /// Plans a client's update from what is ready, and queues the patch that would serve it best.
    /// A base that is not a release of this app gets the full file, and leaves no trace.
    pub async fn plan(&self, check: &UpdateCheck) -> Result<FullPlan> {
        if check.client_id.as_ref().is_some_and(|id| id.len() > MAX_CLIENT_ID) {
            return Err(Error::Invalid(format!("client_id is over {MAX_CLIENT_ID} bytes long")));
        }
        let app = self.views.app(&check.track.app).await?;
        let old = check.base(&app);
        let new = check.wanted(app.get(&check.track.platform), old)?;
        if new.is_folder() && !check.takes_folders {
            let Release { app, version, .. } = &new.release;
            return Err(Error::Conflict(format!(
                "{app} {version} is a folder, and this client takes only files; upgrade the client"
            )));
        }
        let old = old.and_then(|old| of_kind(&app, old, new.is_folder()));

        let mut answer = FullPlan::from(self.plan_patches(check, old, new).await?);
        if check.takes_copy {
            self.offer_copy(&mut answer.plan, new).await?;
        }
        if new.is_folder() {
            let channel =
                app.get(&check.track.platform).and_then(|it| it.channels.get(&check.channel));
            answer.folder =
                Some(planner::folders::plan(new, old, channel.map_or(&[], Vec::as_slice)));
        }
        Ok(answer)
    }

    async fn plan_patches(
        &self,
        check: &UpdateCheck,
        old: Option<&ReleaseRecord>,
        new: &ReleaseRecord,
    ) -> Result<Plan> {
        let accepted =
            &if new.is_folder() { check.accepted.for_folders() } else { check.accepted.clone() };
        let Some(old) = old.filter(|old| !old.retired && old.release.sha256 != new.release.sha256)
        else {
            return Ok(planner::plan(new, old, accepted, &[]));
        };

        let patches = self.views.patches(old.release.sha256, new.release.sha256).await?;
        let mut plan = planner::plan(new, Some(old), accepted, &patches);
        let pair = Pair { old: old.clone(), new: new.clone() };
        plan.pending = self.request(&pair, &patches, accepted).await?;
        let has_patch = !plan.options.iter().all(PlanOption::is_full);
        if !has_patch && check.follows_chains {
            let graph = self.views.graph(&check.track.app).await?;
            plan.chain = graph.chain(old.release.sha256, &new.release, accepted);
        }
        self.node.metrics.patch_lookup(has_patch);
        Ok(plan)
    }

    /// Adds the compressed copy of `new`. If the client has nothing better, a missing one is queued
    /// as that client's.
    async fn offer_copy(&self, plan: &mut Plan, new: &ReleaseRecord) -> Result<()> {
        // A folder that is up to date may yet have lost most of its files.
        let is_needed = plan.status == Status::Update;
        let Some(key) = copies::key(new).filter(|_| is_needed || new.is_folder()) else {
            return Ok(());
        };
        let has_better = plan.pending || !plan.downloads().all(PlanOption::is_full);
        match self.views.patches(key.old, key.new).await?.iter().find(|it| it.key == key) {
            Some(copy) if copy.ready().is_some() => copies::offer(plan, copy),
            _ if has_better || !is_needed => {}
            Some(copy) if !copy.state.is_pending() => {}
            _ => plan.pending = self.request_key(&new.release, key, Priority::Client).await?,
        }
        Ok(())
    }
}

/// `record`, or a release with its bytes: a folder's archive may also have been uploaded as a file.
fn of_kind<'a>(
    app: &'a AppView,
    record: &'a ReleaseRecord,
    is_folder: bool,
) -> Option<&'a ReleaseRecord> {
    if record.is_folder() == is_folder {
        return Some(record);
    }
    let all = app.values().flat_map(|track| track.by_version.values());
    all.filter(|it| it.release.sha256 == record.release.sha256 && it.is_folder() == is_folder)
        .min_by_key(|it| (it.disuse(), it.id))
}

impl UpdateCheck {
    /// The release that the client has. A file may be one of another platform.
    fn base<'a>(&self, app: &'a AppView) -> Option<&'a ReleaseRecord> {
        let own = app.get(&self.track.platform);
        match self.base.as_ref()? {
            Base::Version(version) => own?.by_version.get(version),
            Base::File(file) => {
                let tracks = own.into_iter().chain(app.values());
                tracks.filter_map(|track| track.by_file.get(file)).min_by_key(|it| it.retired)
            }
        }
    }

    /// The release that it should have.
    fn wanted<'a>(
        &self,
        view: Option<&'a TrackView>,
        old: Option<&'a ReleaseRecord>,
    ) -> Result<&'a ReleaseRecord> {
        let Self { track, channel, .. } = self;
        let entries = view.and_then(|view| view.channels.get(channel));
        if let Some(version) = &self.to {
            // The channel's copy may bear a signature by a newer key.
            let mut in_channel = entries.into_iter().flatten().map(|entry| &entry.record);
            let found = in_channel.find(|record| record.release.version == *version);
            let found = found.or_else(|| view?.by_version.get(version));
            return super::offered(found.ok_or_else(|| Error::no_release(track, version))?);
        }
        let entries = entries.ok_or_else(|| Error::empty_channel(track, channel))?;
        let client_id = self.client_id.as_deref().filter(|id| !id.is_empty());
        rollout::entry_for(entries, client_id, old.map(|old| old.release.sha256))
            .map(|entry| &entry.record)
            .or(old.filter(|old| !old.withdrawn && old.release.platform == track.platform))
            .ok_or_else(|| {
                Error::NotFound(format!("no rollout in channel {channel} has reached this client"))
            })
    }
}
