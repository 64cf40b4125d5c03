"""A value for every setting that CuraEngine 4.13 or 5.0 asks for."""

from hotbed_slicer.recipe import Bed, Recipe

# Features that are not used, their parameters, and offsets: all are zero.
OFF = """
    acceleration_enabled adaptive_layer_height_enabled adhesion_extruder_nr
    alternate_extra_perimeter anti_overhang_mesh bottom_skin_expand_distance bottom_skin_preshrink
    bridge_fan_speed bridge_fan_speed_2 bridge_fan_speed_3 bridge_settings_enabled
    bridge_skin_density bridge_skin_material_flow bridge_skin_material_flow_2
    bridge_skin_material_flow_3 bridge_skin_speed bridge_skin_speed_2 bridge_skin_speed_3
    bridge_sparse_infill_max_density bridge_wall_coast bridge_wall_material_flow
    bridge_wall_min_length bridge_wall_speed brim_gap brim_replaces_support carve_multiple_volumes
    center_object clean_between_layers coasting_enable conical_overhang_enabled
    connect_infill_polygons connect_skin_polygons cool_fan_speed_0 cool_lift_head
    cross_infill_pocket_size cutting_mesh draft_shield_enabled flow_rate_extrusion_offset_factor
    flow_rate_max_extrusion_offset gradual_infill_step_height gradual_infill_steps
    gradual_support_infill_step_height gradual_support_infill_steps hole_xy_offset
    infill_enable_travel_optimization infill_extruder_nr infill_mesh infill_mesh_order
    infill_offset_x infill_offset_y infill_randomize_start_location infill_support_enabled
    infill_wall_line_count infill_wipe_dist ironing_enabled ironing_only_highest_layer jerk_enabled
    layer_0_z_overlap layer_start_x layer_start_y limit_support_retractions
    machine_always_write_active_tool machine_buildplate_type machine_extruder_cooling_fan_number
    machine_extruders_share_heater machine_extruders_share_nozzle machine_firmware_retract
    machine_heated_build_volume machine_minimum_feedrate machine_nozzle_tip_outer_diameter
    machine_use_extruder_offset_to_offset_coords magic_fuzzy_skin_enabled magic_spiralize
    material_bed_temp_prepend material_extrusion_cool_down_speed material_flow_dependent_temperature
    material_flow_temp_graph material_print_temp_prepend max_extrusion_before_wipe
    meshfix_extensive_stitching meshfix_keep_open_polygons meshfix_union_all_remove_holes
    min_infill_area min_skin_width_for_expansion minimum_support_area mold_enabled
    ooze_shield_enabled outer_inset_first prime_blob_enable prime_tower_enable raft_base_fan_speed
    raft_base_jerk raft_interface_fan_speed raft_interface_jerk raft_smoothing
    raft_surface_fan_speed raft_surface_jerk relative_extrusion retract_at_layer_change
    retraction_combing_max_distance retraction_extra_prime_amount retraction_hop
    retraction_hop_after_extruder_switch_height retraction_hop_enabled
    retraction_hop_only_when_collides roofing_extruder_nr roofing_layer_count roofing_monotonic
    skin_edge_support_layers skin_monotonic skirt_brim_minimal_length small_feature_max_length
    speed_equalize_flow_enabled support_bottom_enable support_bottom_extruder_nr
    support_bottom_height support_bottom_stair_step_height support_bottom_stair_step_min_slope
    support_bottom_stair_step_width support_brim_enable support_conical_angle
    support_conical_enabled support_extruder_nr_layer_0 support_fan_enable
    support_infill_extruder_nr support_mesh support_offset support_roof_enable
    support_roof_extruder_nr support_roof_height support_skip_some_zags
    support_tower_maximum_supported_diameter support_tree_angle support_tree_collision_resolution
    support_use_towers support_wall_count support_zag_skip_count switch_extruder_prime_speed
    switch_extruder_retraction_amount switch_extruder_retraction_speed top_bottom_extruder_nr
    top_skin_expand_distance top_skin_preshrink travel_avoid_distance travel_avoid_other_parts
    travel_retract_before_outer_wall wall_0_extruder_nr wall_0_inset wall_0_wipe_dist wall_min_flow
    wall_min_flow_retract wall_x_extruder_nr wipe_brush_pos_x wipe_hop_amount wipe_hop_enable
    wipe_hop_speed wipe_move_distance wipe_pause wipe_repeat_count wipe_retraction_amount
    wipe_retraction_enable wipe_retraction_extra_prime_amount wipe_retraction_prime_speed
    wipe_retraction_retract_speed wireframe_enabled xy_offset xy_offset_layer_0 z_seam_relative
    z_seam_x z_seam_y zig_zaggify_infill zig_zaggify_support
"""


def from_recipe(recipe: Recipe, bed: Bed) -> dict[str, str]:
    width, layer, speed = recipe.nozzle_size, recipe.layer_height, recipe.print_speed
    solid_mm, has_raft = recipe.solid_layers * layer, recipe.platform_adhesion == "raft"
    has_rim = recipe.platform_adhesion in ("skirt", "brim")
    rafts = ("base", "interface", "surface")
    parts: tuple[str, ...] = (
        "infill",
        "wall_0",
        "wall_x",
        "roofing",
        "topbottom",
        "support_infill",
        "support_roof",
    )
    parts += ("support_bottom", "prime_tower", "skirt_brim", "travel", "print_layer_0", "ironing")
    flows = (
        "infill",
        "wall_0",
        "wall_x",
        "skin",
        "roofing",
        "skirt_brim",
        "support",
        "support_roof",
    )
    # Each value, with the settings that take it.
    groups: list[tuple[object, str]] = [
        (0, OFF),
        (1, "machine_extruder_count infill_multiplier"),
        (True, "machine_center_is_zero retraction_enable cool_fan_enabled fill_outline_gaps"),
        (True, "infill_before_walls optimize_wall_printing_order brim_outside_only"),
        (True, "machine_nozzle_temp_enabled material_print_temp_wait material_bed_temp_wait"),
        (bed.is_heated, "machine_heated_bed"),
        ("hotbed", "machine_name"),
        ("", "machine_extruder_start_code machine_extruder_end_code material_guid"),
        ("RepRap (Marlin/Sprinter)", "machine_gcode_flavor"),
        ("rectangular", "machine_shape"),
        ("[[1,0,0],[0,1,0],[0,0,1]]", "mesh_rotation_matrix"),
        ("[]", "infill_angles skin_angles roofing_angles support_infill_angles"),
        ("[]", "support_roof_angles support_bottom_angles machine_disallowed_areas"),
        # With its centre at zero, so that the model's coordinates are the printer's.
        (2 * max(bed.high[0], -bed.low[0]), "machine_width"),
        (2 * max(bed.high[1], -bed.low[1]), "machine_depth"),
        (bed.high[2], "machine_height"),
        (width, "machine_nozzle_size line_width wall_line_width_0 wall_line_width_x"),
        (width, "skin_line_width infill_line_width skirt_brim_line_width support_line_width"),
        (width, "roofing_line_width support_roof_line_width support_bottom_line_width"),
        (width, "prime_tower_line_width raft_surface_line_width raft_surface_line_spacing"),
        (2 * width, "raft_base_line_width raft_interface_line_width raft_interface_line_spacing"),
        (4 * width, "raft_base_line_spacing"),
        (recipe.filament_diameter, "material_diameter"),
        (
            layer,
            "layer_height layer_height_0 infill_sparse_thickness support_infill_sparse_thickness",
        ),
        (layer, "support_top_distance support_bottom_distance raft_airgap"),
        (layer, " ".join(f"raft_{part}_thickness" for part in rafts)),
        (recipe.walls, "wall_line_count"),
        (recipe.solid_layers, "top_layers bottom_layers initial_bottom_layers"),
        (solid_mm, "top_thickness bottom_thickness"),
        (width * 100 / recipe.fill_density if recipe.fill_density else 0, "infill_line_distance"),
        ("lines", "infill_pattern top_bottom_pattern top_bottom_pattern_0 roofing_pattern"),
        ("lines", "support_roof_pattern support_bottom_pattern"),
        ("zigzag", "support_pattern ironing_pattern"),
        (width / 10, "infill_overlap_mm skin_overlap_mm"),
        (1, "skin_outline_count"),
        (True, "support_connect_zigzags skin_no_small_gaps_heuristic remove_empty_first_layers"),
        (True, "travel_compensate_overlapping_walls_0_enabled"),
        (True, "travel_compensate_overlapping_walls_x_enabled"),
        (10, "ironing_flow"),
        (
            100,
            "initial_layer_line_width_factor material_flow_layer_0 material_shrinkage_percentage",
        ),
        (100, "wall_overhang_speed_factor small_feature_speed_factor small_feature_speed_factor_0"),
        (recipe.filament_flow, " ".join(f"{part}_material_flow" for part in flows)),
        (recipe.filament_flow, "material_flow support_bottom_material_flow prime_tower_flow"),
        (recipe.print_temperature, "material_print_temperature material_print_temperature_layer_0"),
        (recipe.print_temperature, "material_initial_print_temperature"),
        (recipe.print_temperature, "material_final_print_temperature material_standby_temperature"),
        (recipe.print_bed_temperature, "material_bed_temperature material_bed_temperature_layer_0"),
        (2, "machine_nozzle_heat_up_speed machine_nozzle_cool_down_speed"),
        (speed, " ".join(f"speed_{part}" for part in parts)),
        (speed / 2, "speed_wall_0"),
        (recipe.travel_speed, "speed_travel speed_travel_layer_0"),
        (recipe.bottom_layer_speed, "speed_print_layer_0 skirt_brim_speed"),
        (recipe.bottom_layer_speed, " ".join(f"raft_{part}_speed" for part in rafts)),
        (1, "speed_slowdown_layers"),
        (10, "speed_z_hop cool_min_speed"),
        # Only for its own estimate of the time: the printer keeps its limits.
        (3000, " ".join(f"acceleration_{part}" for part in parts) + " machine_acceleration"),
        (3000, " ".join(f"machine_max_acceleration_{axis}" for axis in "xyze")),
        (
            3000,
            " ".join(f"raft_{part}_acceleration" for part in rafts)
            + " acceleration_travel_layer_0",
        ),
        (8, " ".join(f"jerk_{part}" for part in parts) + " jerk_travel_layer_0"),
        (8, "machine_max_jerk_xy machine_max_jerk_z machine_max_jerk_e"),
        (500, " ".join(f"machine_max_feedrate_{axis}" for axis in "xyze")),
        (recipe.retraction_amount, "retraction_amount"),
        (recipe.retraction_speed, "retraction_retract_speed retraction_prime_speed"),
        (90, "retraction_count_max wall_overhang_angle"),
        (1, "retraction_min_travel retraction_extrusion_window"),
        ("all", "retraction_combing"),
        (recipe.fan_speed, "cool_fan_speed_min cool_fan_speed_max"),
        (5, "cool_min_layer_time cool_min_layer_time_fan_speed_max"),
        (2, "cool_fan_full_layer"),
        (recipe.support != "none", "support_enable"),
        ("buildplate" if recipe.support == "buildplate" else "everywhere", "support_type"),
        ("normal", "support_structure magic_mesh_surface_mode"),
        (50, "support_angle support_tower_roof_angle"),
        (6 * width, "support_line_distance support_initial_layer_line_distance"),
        (2 * width, "support_xy_distance support_xy_distance_overhang support_join_distance"),
        ("z_overrides_xy", "support_xy_overrides_z"),
        (recipe.platform_adhesion, "adhesion_type"),
        (2 * has_rim, "skirt_line_count"),
        (12 * has_rim, "brim_line_count"),
        (3, "skirt_gap"),
        (4 * has_raft, "raft_margin"),
        (2, "raft_surface_layers"),
        ("middle", "slicing_tolerance"),
        ("all_at_once", "print_sequence"),
        ("sharpest_corner", "z_seam_type"),
        ("z_seam_corner_inner", "z_seam_corner"),
        ("everywhere", "fill_perimeter_gaps"),
        (True, "meshfix_union_all filter_out_tiny_gaps"),
        (0.25, "meshfix_maximum_resolution meshfix_maximum_travel_resolution"),
        (0.025, "meshfix_maximum_deviation"),
        (1, "minimum_polygon_circumference"),
        # Version 5 varies the width of its walls, and scales a model for shrinkage.
        (100, "material_shrinkage_percentage_xy material_shrinkage_percentage_z"),
        ("inside_out", "inset_direction"),
        (0.85 * width, "min_bead_width"),
        (width / 4, "min_feature_size wall_transition_filter_deviation"),
        (width, "wall_transition_length"),
        (100, "wall_transition_filter_distance speed_equalize_flow_width_factor"),
        (10, "wall_transition_angle"),
        (85, "wall_add_middle_threshold"),
        (70, "wall_split_middle_threshold"),
        (2000, "meshfix_maximum_extrusion_area_deviation"),
        (1, "wall_distribution_count raft_base_wall_count raft_interface_layers"),
        (False, "material_alternate_walls raft_remove_inside_corners travel_avoid_supports"),
        (False, "machine_scale_fan_speed_zero_to_one prime_tower_brim_enable"),
        (width / 4, "ironing_line_spacing"),
        (0, "extruder_nr skirt_brim_extruder_nr support_brim_line_count"),
        (0, " ".join(f"raft_{part}_extruder_nr" for part in rafts)),
    ]
    return {name: _text(value) for value, names in groups for name in names.split()}


def _text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)
