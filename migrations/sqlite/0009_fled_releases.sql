-- An entry's state may now also be leaving or withdrawn.
--
-- Going back to a release used to leave the later ones behind it, where a rollback went forward to
-- them. No client is offered those, so they are rolled back. A release that is also in another
-- channel may have been promoted from there instead, which flees nothing.
UPDATE channel_entries SET state = 'rolled-back' WHERE id IN (
    SELECT id FROM (
        SELECT c.id, c.release_id,
               MIN(CASE WHEN c.state = 'active' AND c.rollout_percent = 100 AND NOT EXISTS
                             (SELECT 1 FROM channel_entries other
                              WHERE other.release_id = c.release_id AND other.id <> c.id)
                        THEN c.release_id END)
                   OVER (PARTITION BY r.app, r.platform, c.channel ORDER BY c.id DESC) AS returned_to
        FROM channel_entries c JOIN releases r ON r.id = c.release_id
    ) entries WHERE returned_to < release_id
);
